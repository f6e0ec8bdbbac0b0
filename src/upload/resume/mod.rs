//! Going on with a multipart upload that an earlier run left open.
//!
//! `listing` asks the store what it has, and `proof` tells whether a listed part equals the
//! source's. Nothing else is trusted, so a source that has changed still gives the right object.

mod listing;
mod proof;

use std::sync::Arc;

pub(super) use self::{
    listing::{ListedPart, Listing},
    proof::{has_md5, prove},
};
use super::{
    error::{LeftOpen, UploadError},
    multipart::{MultipartUpload, OnFailure},
    session::Session,
    source::{Layout, MAX_PART, MAX_PARTS, MIN_PART, Source},
};
use crate::{
    error::{Error, ErrorKind},
    refusal::Refusal,
    sign::Checksum,
    transfer::Cause,
};

/// Lists the upload `id`, and has `source` cut as it was.
pub(super) async fn open(
    session: &Arc<Session>,
    id: String,
    source: &mut Source,
) -> Result<(MultipartUpload, Listing), UploadError> {
    let kept = |cause: Cause| cause.into_error().leaving_open(&id, LeftOpen::Kept);
    // Without an ID, `ListParts` would be a `GetObject`.
    if id.is_empty() {
        return Err(cannot_resume(&id, "the ID is empty").into());
    }
    let listing = match Listing::fetch(session, &id).await {
        Ok(listing) => listing,
        Err(Cause::Refused(refusal)) if refusal.status() == 404 => {
            let why =
                "the store has none for this object, so it may have been completed or aborted";
            return Err(refused(&id, why, refusal).into());
        }
        Err(Cause::Refused(refusal)) if forbids_listing(&refusal) => {
            let why =
                "the store will not list its parts, which needs `s3:ListMultipartUploadParts`";
            return Err(kept(refused(&id, why, refusal).into()));
        }
        Err(cause) => return Err(kept(cause)),
    };
    let checksum =
        agree_on_checksum(&id, session.checksum, &listing).map_err(|error| kept(error.into()))?;
    source.layout = choose_layout(&id, source.layout, source.len, &listing)
        .map_err(|error| kept(error.into()))?;
    let upload = MultipartUpload {
        session: Arc::clone(session),
        id,
        checksum,
        checksum_type: listing.checksum_type,
        began: None,
        on_failure: OnFailure::KeepParts,
    };
    Ok((upload, listing))
}

/// Says what a refusal means for an upload that has `leftovers` parts beyond the source's end.
pub(super) fn explain(
    upload: &MultipartUpload,
    leftovers: u32,
    mut error: UploadError,
) -> UploadError {
    let Cause::Refused(refusal) = &error.cause else { return error };
    let message = refusal.message().unwrap_or_default();
    let why = match refusal.code().unwrap_or_default() {
        _ if upload.is_gone(&error.cause) => "the store has it no longer",
        // Ceph completes only with every part that it has.
        "InvalidPart" if leftovers > 0 => {
            "it has more parts than this source, and the store wants them all"
        }
        "InvalidRequest" if message.to_ascii_lowercase().contains("checksum") => {
            "it was created with another checksum, or none"
        }
        _ => return error,
    };
    error.cause = refused(&upload.id, why, refusal.clone()).into();
    error
}

/// A 403 with another code is about the signature or the credentials, and not about this operation.
fn forbids_listing(refusal: &Refusal) -> bool {
    let status: u16 = refusal.status().as_u16();
    matches!((status, refusal.code()), (405 | 501, _) | (403, None | Some("AccessDenied")))
}

/// The store holds an upload to the algorithm that it was created with, and may name that.
fn agree_on_checksum(
    id: &str,
    asked: Option<Checksum>,
    listing: &Listing,
) -> Result<Option<Checksum>, Error> {
    let Some(name) = &listing.algorithm else { return Ok(asked.or(listing.layers_checksum)) };
    match (name.parse::<Checksum>(), asked) {
        (Ok(listed), Some(asked)) if listed != asked => Err(cannot_resume(
            id,
            &format!("it was created with the checksum {listed}, not {asked}"),
        )),
        (Ok(listed), _) => Ok(Some(listed)),
        (Err(_), _) => {
            Err(cannot_resume(id, &format!("its checksum, {name:?}, is not one that we compute")))
        }
    }
}

/// No listing names the part size, so this picks the layout that explains the most listed parts.
fn choose_layout(
    id: &str,
    usual: Layout,
    len: Option<u64>,
    listing: &Listing,
) -> Result<Layout, Error> {
    let listed_size = listing.commonest_size(MIN_PART..=MAX_PART).map(Layout::Equal);
    let fits = |layout: Layout| len.is_none_or(|len| len <= layout.offset_of(MAX_PARTS + 1));
    let explained = |layout: Layout| {
        listing
            .parts()
            .filter(|part| part.size == Some(layout.size_within(part.number, len)))
            .count()
    };
    // Of equals, the last one wins.
    let candidates = [Layout::Growing].into_iter().chain(listed_size).chain([usual]);
    let best = candidates.max_by_key(|&layout| (explained(layout), fits(layout))).unwrap_or(usual);
    if !fits(best) {
        let why = format!(
            "in parts of {} bytes, this source would need more than 10,000",
            best.size_of(1)
        );
        return Err(cannot_resume(id, &why));
    }
    Ok(best)
}

fn cannot_resume(id: &str, why: &str) -> Error {
    Error::new(ErrorKind::CannotResume, describe(id, why))
}

fn refused(id: &str, why: &str, refusal: Refusal) -> Error {
    Error::caused_by(ErrorKind::CannotResume, describe(id, why), refusal)
}

fn describe(id: &str, why: &str) -> String {
    format!("cannot resume the multipart upload {id:?}: {why}")
}
