//! Reading small files that may hold secrets.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use zeroize::Zeroizing;

use super::{LIMIT, failure};
use crate::{
    error::{Error, ErrorKind},
    runtime,
};

pub(super) fn read(path: &Path) -> io::Result<Zeroizing<Vec<u8>>> {
    let file = File::open(path)?;
    // With room from the start, growing leaves no copy behind.
    let mut bytes =
        Zeroizing::new(Vec::with_capacity(file.metadata()?.len().min(LIMIT as u64) as usize + 1));
    file.take(LIMIT as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > LIMIT {
        return Err(io::Error::other("it is larger than 1 MiB"));
    }
    Ok(bytes)
}

/// Reads the token in the file that `setting` names.
pub(super) async fn read_token(
    path: &str,
    setting: &'static str,
) -> Result<Zeroizing<String>, Error> {
    // A token pasted in place of its path must stay out of the error.
    let shown = if path.len() < 200 { path } else { "the file" };
    let message = format!("cannot read {shown}, which {setting} names");
    let path = path.to_owned();
    blocking(move || {
        let token =
            read(Path::new(&path)).and_then(|bytes| match str::from_utf8(&bytes).map(str::trim) {
                Ok("") => Err(io::Error::other("it is empty")),
                Ok(token) => Ok(Zeroizing::new(token.to_owned())),
                Err(_) => Err(io::Error::other("it is not UTF-8")),
            });
        token.map_err(|cause| Error::caused_by(ErrorKind::CredentialSourceFailed, message, cause))
    })
    .await
}

pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    runtime::spawn_blocking(work)
        .await
        .map_err(|_| failure("the runtime shut down while reading a file"))?
}
