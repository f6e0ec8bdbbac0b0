//! Cutting the input into parts within S3's limits.

use std::path::Path;

use bytes::Bytes;
use futures_util::{
    StreamExt,
    stream::{self, BoxStream},
};
use http_body_util::{Either, Full};
use tokio::io::AsyncReadExt;
use tower_sigv4::{BoxError, FileBody};

use crate::MIB;

const MIN_PART: u64 = 5 * MIB;
/// The most for one PUT, be it a part or a whole object.
const MAX_PART: u64 = 5 * 1024 * MIB;
const MAX_PARTS: u64 = 10_000;

/// Either kind can be cloned, and so sent again.
pub type Data = Either<FileBody, Full<Bytes>>;
pub type Parts = BoxStream<'static, Result<Data, BoxError>>;

pub enum Upload {
    Whole(Data),
    Parts(Parts),
}

pub fn parse_part_size(text: &str) -> Result<u64, String> {
    let size = text.parse().ok().filter(|size| (MIN_PART..=MAX_PART).contains(size));
    size.ok_or_else(|| format!("S3 takes parts of 5 MiB to 5 GiB ({MIN_PART} to {MAX_PART} bytes)"))
}

/// Returns what to send, and its length if that is known.
pub async fn split(path: &Path, part_size: Option<u64>) -> Result<(Upload, Option<u64>), BoxError> {
    if path == Path::new("-") {
        return split_stdin(part_size).await;
    }
    let file = FileBody::open(path).await?;
    let length = file.len();
    if length <= part_size.unwrap_or(MAX_PART) {
        return Ok((Upload::Whole(Either::Left(file)), Some(length)));
    }
    let size = file_part_size(length, part_size)?;
    let part = move |index: u64| {
        Ok(Either::Left(file.range(index * size..length.min((index + 1) * size))?))
    };
    Ok((Upload::Parts(stream::iter(0..length.div_ceil(size)).map(part).boxed()), Some(length)))
}

/// The size asked for, raised if it would make too many parts.
fn file_part_size(length: u64, asked: Option<u64>) -> Result<u64, BoxError> {
    let size = asked.unwrap_or(64 * MIB).max(length.div_ceil(MAX_PARTS));
    if size > MAX_PART {
        Err("the file is larger than 10,000 parts of 5 GiB".into())
    } else {
        Ok(size)
    }
}

/// Parts of standard input are held in memory, so they start small. Unless a size was asked for,
/// they double after every thousand, which makes room for 7 TiB.
fn stdin_part_size(index: u64, asked: Option<u64>) -> u64 {
    asked.unwrap_or((8 * MIB) << (index / 1000).min(9))
}

async fn split_stdin(part_size: Option<u64>) -> Result<(Upload, Option<u64>), BoxError> {
    let in_memory = |bytes: Bytes| Either::Right(Full::new(bytes));
    let first = read_stdin(stdin_part_size(0, part_size)).await?;
    let length = first.len() as u64;
    if length < stdin_part_size(0, part_size) {
        return Ok((Upload::Whole(in_memory(first)), Some(length)));
    }
    // The state is the next part's index, or `None` after a short part, which is the last.
    let rest = stream::try_unfold(Some(1), move |index: Option<u64>| async move {
        let Some(index) = index else { return Ok(None) };
        let size = stdin_part_size(index, part_size);
        let bytes = read_stdin(size).await?;
        if bytes.is_empty() {
            return Ok(None);
        } else if index == MAX_PARTS {
            return Err("the input is longer than 10,000 parts; give a larger --part-size".into());
        }
        let next = (bytes.len() as u64 == size).then_some(index + 1);
        Ok(Some((in_memory(bytes), next)))
    });
    Ok((Upload::Parts(stream::iter([Ok(in_memory(first))]).chain(rest).boxed()), None))
}

async fn read_stdin(size: u64) -> Result<Bytes, BoxError> {
    let mut part = Vec::with_capacity(size.try_into()?);
    let mut input = tokio::io::stdin().take(size);
    while input.limit() > 0 && input.read_buf(&mut part).await? > 0 {}
    Ok(part.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_stay_within_the_limits() {
        let tib = 1024 * 1024 * MIB;
        assert_eq!(file_part_size(6 * 1024 * MIB, None).unwrap(), 64 * MIB);
        assert_eq!(file_part_size(MAX_PARTS * MIN_PART, Some(MIN_PART)).unwrap(), MIN_PART);
        assert_eq!(file_part_size(MAX_PARTS * MIN_PART + 1, Some(MIN_PART)).unwrap(), MIN_PART + 1);
        assert_eq!((5 * tib).div_ceil(file_part_size(5 * tib, None).unwrap()), MAX_PARTS);
        assert!(file_part_size(MAX_PARTS * MAX_PART + 1, None).is_err());

        let sizes = || (0..MAX_PARTS).map(|index| stdin_part_size(index, None));
        assert!(sizes().all(|size| (MIN_PART..=MAX_PART).contains(&size)));
        assert!(sizes().sum::<u64>() > 7 * tib);
    }
}
