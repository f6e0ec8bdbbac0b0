//! Printing a response.

use std::path::Path;

use bytes::Bytes;
use http::{Response, response::Parts};
use http_body::Body;
use http_body_util::{BodyExt, Limited};
use tempfile::Builder;
use tokio::{
    fs::File,
    io::{self, AsyncWrite, AsyncWriteExt},
};
use tower_sigv4::{BoxError, Explanation, Refusal};

use crate::args::Args;

pub async fn print<B>(args: &Args, response: Response<B>) -> Result<(), BoxError>
where
    B: Body<Data = Bytes, Error: Into<BoxError>> + Unpin,
{
    let (head, body) = response.into_parts();
    let explanation = head.extensions.get::<Explanation>();
    if let Some(explanation) = explanation {
        eprintln!("{explanation}\n");
    }
    let preamble = if args.include || args.head { describe(&head) } else { Vec::new() };
    if !head.status.is_success() {
        copy(&preamble, String::new(), io::stdout()).await?;
        // A server that refuses an upload may hang up before its response is complete.
        let body = Limited::new(body, 1 << 20)
            .collect()
            .await
            .map(|body| body.to_bytes())
            .unwrap_or_default();
        if let Some(explanation) = explanation.filter(|_| head.status.is_client_error()) {
            eprintln!("Diagnosis: {}\n", explanation.diagnose(&body));
        }
        return Err(Refusal::from_parts(&head, &body).into());
    }
    match args.output.as_deref().filter(|&path| path != Path::new("-")) {
        None => copy(&preamble, body, io::stdout()).await,
        Some(path) => save(&preamble, body, path)
            .await
            .map_err(|error| format!("cannot save to {}: {error}", path.display()).into()),
    }
}

fn describe(head: &Parts) -> Vec<u8> {
    let mut text = format!("{:?} {}\r\n", head.version, head.status).into_bytes();
    for (name, value) in &head.headers {
        // A server may echo a header of the request.
        let is_secret = ["-token", "-customer-key"]
            .iter()
            .any(|end| name.as_str().starts_with("x-amz-") && name.as_str().ends_with(end));
        text.extend(
            [
                name.as_str().as_bytes(),
                b": ",
                if is_secret { b"[hidden]" } else { value.as_bytes() },
                b"\r\n",
            ]
            .concat(),
        );
    }
    text.extend(b"\r\n");
    text
}

async fn save(
    preamble: &[u8],
    body: impl Body<Data = Bytes, Error: Into<BoxError>> + Unpin,
    path: &Path,
) -> Result<(), BoxError> {
    let existing = path.symlink_metadata().ok();
    if existing.as_ref().is_some_and(|found| !found.is_file()) {
        // A device, a pipe or a link is written through, not replaced.
        return copy(preamble, body, File::create(path).await?).await;
    }
    let folder = path.parent().unwrap_or(Path::new(""));
    let draft = Builder::new().make_in(folder, |draft| std::fs::File::create_new(draft))?;
    if let Some(existing) = existing {
        draft.as_file().set_permissions(existing.permissions())?;
    }
    copy(preamble, body, File::from(draft.as_file().try_clone()?)).await?;
    draft.persist(path)?;
    Ok(())
}

async fn copy(
    preamble: &[u8],
    mut body: impl Body<Data = Bytes, Error: Into<BoxError>> + Unpin,
    mut out: impl AsyncWrite + Unpin,
) -> Result<(), BoxError> {
    out.write_all(preamble).await?;
    out.flush().await?;
    while let Some(frame) = body.frame().await {
        out.write_all(&frame.map_err(Into::into)?.into_data().unwrap_or_default()).await?;
        out.flush().await?;
    }
    Ok(())
}
