//! Which of the caller's headers go on which call.

use http::{HeaderMap, HeaderName, header};

use crate::{
    error::{Error, ErrorKind},
    sign,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Call {
    Put,
    Begin,
    Part,
    Complete,
    Abort,
    Head,
}

pub(super) struct Headers {
    all: HeaderMap,
    /// What `content-length` said. Each call has its own.
    pub(super) length: Option<u64>,
}

impl Headers {
    pub(super) fn new(mut all: HeaderMap) -> Result<Self, Error> {
        for (name, value) in &mut all {
            let way_out = match name.as_str() {
                "x-amz-copy-source" => "a copy is no upload, so send it as a plain request",
                "x-amz-checksum-algorithm"
                | "x-amz-checksum-type"
                | "x-amz-sdk-checksum-algorithm" => "ask for a checksum with `Upload::checksum`",
                name => {
                    value.set_sensitive(value.is_sensitive() || name.ends_with("-customer-key"));
                    continue;
                }
            };
            return Err(Error::new(
                ErrorKind::Unsupported,
                format!("cannot upload with `{name}`: {way_out}"),
            ));
        }
        let length = sign::declared_length(&all, header::CONTENT_LENGTH)?;
        all.remove(header::CONTENT_LENGTH);
        Ok(Self { all, length })
    }

    pub(super) fn check_splittable(&self) -> Result<(), Error> {
        let Some(name) = self.all.keys().find(|name| calls_for(name) == [Call::Put]) else {
            return Ok(());
        };
        let message = format!(
            "`{name}` cannot be split over parts; leave it out, or raise the part size to the object's"
        );
        Err(Error::new(ErrorKind::Unsupported, message))
    }

    pub(super) fn of(&self, call: Call) -> HeaderMap {
        let taken = self.all.iter().filter(|(name, _)| calls_for(name).contains(&call));
        taken.map(|(name, value)| (name.clone(), value.clone())).collect()
    }
}

fn calls_for(name: &HeaderName) -> &'static [Call] {
    use Call::{Abort, Begin, Complete, Head, Part, Put};
    match name.as_str() {
        "content-md5" | "x-amz-write-offset-bytes" | "x-amz-content-sha256" => &[Put],
        name if name.starts_with("x-amz-checksum-") => &[Put],
        "if-match" | "if-none-match" => &[Put, Complete],
        name if name.starts_with("x-amz-server-side-encryption-customer-") => {
            &[Put, Begin, Part, Complete, Head]
        }
        "x-amz-request-payer" | "x-amz-expected-bucket-owner" | "host" | "user-agent" => {
            &[Put, Begin, Part, Complete, Abort, Head]
        }
        _ => &[Put, Begin],
    }
}
