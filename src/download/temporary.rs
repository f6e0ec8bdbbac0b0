//! The file that a download is written to, so that its target is the whole object or as it was.
//!
//! Every method here blocks.

use std::{
    fs::{self, File, OpenOptions},
    hash::{BuildHasher, RandomState},
    io::{self, ErrorKind},
    path::{Path, PathBuf},
    sync::Arc,
};

pub(super) enum Destination {
    File(TemporaryFile),
    /// A pipe or a device, which can be neither replaced nor written out of order.
    InOrder(File),
}

/// A file beside the target. It is removed when this is dropped, unless it has become the target.
pub(super) struct TemporaryFile {
    pub(super) file: Arc<File>,
    path: Option<PathBuf>,
    target: PathBuf,
}

impl Destination {
    pub(super) fn open(target: &Path) -> io::Result<Self> {
        if target.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(ErrorKind::IsADirectory.into());
        }
        let older: Option<fs::Metadata> = match fs::metadata(target) {
            Ok(found) if found.is_file() => Some(found),
            Ok(found) if found.is_dir() => return Err(ErrorKind::IsADirectory.into()),
            Ok(_) => return OpenOptions::new().write(true).open(target).map(Self::InOrder),
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            Err(error) => return Err(error),
        };
        // Through a symbolic link, it is the file behind the link that is replaced.
        let target: PathBuf = match fs::read_link(target) {
            _ if older.is_some() => fs::canonicalize(target)?,
            Ok(missing) => return Self::open(&target.with_file_name("").join(missing)),
            Err(_) => std::path::absolute(target)?,
        };
        let name = format!(".download-{:016x}.tmp", RandomState::new().hash_one(()));
        let path: PathBuf = target.with_file_name(name);
        let mut options = OpenOptions::new();
        // A file that only its owner could read must stay so, and must not be readable meanwhile.
        #[cfg(unix)]
        if let Some(older) = &older {
            use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
            options.mode(older.permissions().mode() & 0o777);
        }
        let file: File = options.read(true).write(true).create_new(true).open(&path)?;
        Ok(Self::File(TemporaryFile { file: Arc::new(file), path: Some(path), target }))
    }
}

impl TemporaryFile {
    pub(super) fn rename_to_target(mut self) -> io::Result<()> {
        self.path.as_ref().map_or(Ok(()), |path| fs::rename(path, &self.target))?;
        self.path = None;
        Ok(())
    }

    /// The data must be on the disk before the name is, or a crash could leave a target with holes.
    pub(super) fn sync_and_rename_to_target(self) -> io::Result<()> {
        self.file.sync_all()?;
        let folder: PathBuf = self.target.parent().map(Path::to_owned).unwrap_or_default();
        self.rename_to_target()?;
        // Windows has no way to open a folder for this.
        if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
    }
}

impl Drop for TemporaryFile {
    fn drop(&mut self) {
        if let Some(path) = &self.path {
            let _ = fs::remove_file(path);
        }
    }
}

#[cfg(unix)]
pub(super) fn write_all_at(file: &File, data: &[u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::write_all_at(file, data, offset)
}

#[cfg(unix)]
pub(super) fn read_exact_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, buffer, offset)
}

#[cfg(windows)]
pub(super) fn write_all_at(file: &File, data: &[u8], offset: u64) -> io::Result<()> {
    use std::os::windows::fs::FileExt;
    repeat(data.len(), |done| file.seek_write(&data[done..], offset + done as u64))
}

#[cfg(windows)]
pub(super) fn read_exact_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    use std::os::windows::fs::FileExt;
    repeat(buffer.len(), |done| file.seek_read(&mut buffer[done..], offset + done as u64))
}

/// Calls `step` with the bytes that are done so far, until all `len` are.
#[cfg(windows)]
fn repeat(len: usize, mut step: impl FnMut(usize) -> io::Result<usize>) -> io::Result<()> {
    let mut done: usize = 0;
    while done < len {
        done += std::num::NonZero::new(step(done)?).ok_or(ErrorKind::UnexpectedEof)?.get();
    }
    Ok(())
}
