//! The system calls behind a `FileBody`.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    time::SystemTime,
};

use crate::error::{BoxError, Error, ErrorKind};

pub(super) struct OpenFile {
    file: File,
    pub(super) path: PathBuf,
    pub(super) len: u64,
    /// `None` where the platform keeps no such time.
    modified: Option<SystemTime>,
}

/// What must stay the same while a file is read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Unchanged {
    Size,
    SizeAndModificationTime,
}

impl OpenFile {
    pub(super) fn open(path: PathBuf) -> io::Result<Self> {
        // Checked first, because opening a pipe waits for a writer.
        if !fs::metadata(&path)?.is_file() {
            return Err(io::Error::other("it is not a regular file, so it has no length"));
        }
        let file = File::open(&path)?;
        let metadata = file.metadata()?;
        let len = metadata.len();
        let modified = metadata.modified().ok();
        if len == 0 && read_at(&file, &mut [0], 0)? > 0 {
            return Err(io::Error::other("it holds data but reports no length"));
        }
        Ok(Self { file, path, len, modified })
    }

    pub(super) fn read(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<(), Error> {
        let failed = |error: io::Error| cannot("read", &self.path, error);
        while !buffer.is_empty() {
            match read_at(&self.file, buffer, offset) {
                Ok(0) => return Err(self.changed()),
                Ok(len) => {
                    buffer = &mut buffer[len..];
                    offset += len as u64;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(failed(error)),
            }
        }
        Ok(())
    }

    /// Fills `buffer` if that takes no wait for a disk. Any error is left for `read` to meet.
    #[cfg(all(feature = "upload", target_os = "linux"))]
    pub(super) fn read_cached(&self, buffer: &mut [u8], offset: u64) -> bool {
        use rustix::io::{ReadWriteFlags, preadv2};
        let len = buffer.len();
        let buffers = &mut [io::IoSliceMut::new(buffer)];
        preadv2(&self.file, buffers, offset, ReadWriteFlags::NOWAIT) == Ok(len)
    }

    #[cfg(not(all(feature = "upload", target_os = "linux")))]
    pub(super) fn read_cached(&self, _: &mut [u8], _: u64) -> bool {
        false
    }

    /// Called after a read, since a write changes the time before it changes the data.
    pub(super) fn check(&self, unchanged: Unchanged) -> Result<(), Error> {
        let metadata = self.file.metadata().map_err(|error| cannot("read", &self.path, error))?;
        if metadata.len() != self.len {
            return Err(self.changed());
        }
        if unchanged == Unchanged::SizeAndModificationTime
            && metadata.modified().ok() != self.modified
        {
            let message = format!("{} was modified while it was read", self.path.display());
            return Err(Error::new(ErrorKind::FileChanged, message));
        }
        Ok(())
    }

    fn changed(&self) -> Error {
        let path = self.path.display();
        let len = self.len;
        Error::new(
            ErrorKind::FileChanged,
            format!("{path} changed size while it was read; it had {len} bytes"),
        )
    }
}

/// Whether opening `path` takes no wait for a disk or a network.
#[cfg(all(feature = "upload", target_os = "linux"))]
pub(super) fn opens_at_once(path: &Path) -> bool {
    use rustix::fs::{AtFlags, CWD, Mode, OFlags, ResolveFlags, StatxFlags, openat2, statx};

    // Neither call asks the file system anything that the kernel does not already know.
    let found =
        openat2(CWD, path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty(), ResolveFlags::CACHED);
    let flags = AtFlags::EMPTY_PATH | AtFlags::STATX_DONT_SYNC;
    let status = found.and_then(|found| statx(found, "", flags, StatxFlags::empty()));
    // NFS and FUSE, which ask a server at each open, are among those with no device of their own.
    status.is_ok_and(|status| status.stx_dev_major != 0)
}

#[cfg(not(all(feature = "upload", target_os = "linux")))]
pub(super) fn opens_at_once(_: &Path) -> bool {
    false
}

/// Clones and ranges share the file, so no read may rely on its cursor.
fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::read_at(file, buffer, offset);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_read(file, buffer, offset);
}

pub(super) fn cannot(verb: &str, path: &Path, cause: impl Into<BoxError>) -> Error {
    Error::caused_by(ErrorKind::FileUnreadable, format!("cannot {verb} {}", path.display()), cause)
}
