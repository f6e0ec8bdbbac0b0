//! The sizes of an upload's parts, within S3's limits.

use crate::error::{Error, ErrorKind};

pub(super) const MIB: u64 = 1024 * 1024;
/// The least for any part but the last.
pub(crate) const MIN_PART: u64 = 5 * MIB;
/// The most for one `PUT`, be it a part or a whole object.
pub(crate) const MAX_PART: u64 = 5 * 1024 * MIB;
pub(crate) const MAX_PARTS: u32 = 10_000;
pub(super) const SMALL_PART: u64 = 8 * MIB;
/// Larger parts would save no time, and cost more to send again.
pub(super) const LARGE_PART: u64 = 64 * MIB;
/// How many of a growing layout's parts have each size.
const PARTS_PER_SIZE: u32 = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    /// Every part but the last has this size.
    Equal(u64),
    /// For a stream of unknown length: small parts, which double after every 1,024.
    Growing,
}

impl Layout {
    /// Parts of `size`, raised if `len` bytes would make more than `max_parts`.
    pub(super) fn fitting(len: u64, size: u64, max_parts: u32) -> Result<Self, Error> {
        let size = size.max(len.div_ceil(max_parts.into()));
        if size > MAX_PART {
            let message = format!("the store takes no object above {max_parts} parts of 5 GiB");
            return Err(Error::new(ErrorKind::BodyTooLarge, message));
        }
        Ok(Self::Equal(size))
    }

    /// The size of a part that is not the last. Numbers start at 1.
    pub(crate) fn size_of(self, number: u32) -> u64 {
        match self {
            Self::Equal(size) => size,
            Self::Growing => SMALL_PART << ((number - 1) / PARTS_PER_SIZE),
        }
    }

    /// The size of a part of a source of `len` bytes, which may be its last or lie beyond its end.
    pub(crate) fn size_within(self, number: u32, len: Option<u64>) -> u64 {
        let left = len.map_or(u64::MAX, |len| len.saturating_sub(self.offset_of(number)));
        self.size_of(number).min(left)
    }

    /// How many bytes come before a part.
    pub(crate) fn offset_of(self, number: u32) -> u64 {
        let firsts = (1..number).step_by(PARTS_PER_SIZE as usize);
        firsts
            .map(|first| self.size_of(first) * u64::from(PARTS_PER_SIZE.min(number - first)))
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_stay_within_the_limits() {
        let tib = 1024 * 1024 * MIB;
        let most = u64::from(MAX_PARTS);
        let fitting =
            |len, size| Layout::fitting(len, size, MAX_PARTS).map(|layout| layout.size_of(1));
        assert_eq!(fitting(most * MIN_PART, MIN_PART).unwrap(), MIN_PART);
        assert_eq!(fitting(most * MIN_PART + 1, MIN_PART).unwrap(), MIN_PART + 1);
        assert_eq!((5 * tib).div_ceil(fitting(5 * tib, LARGE_PART).unwrap()), most);
        assert_eq!(fitting(most * MAX_PART, LARGE_PART).unwrap(), MAX_PART);
        assert!(fitting(most * MAX_PART + 1, LARGE_PART).is_err());

        let sizes = || (1..=MAX_PARTS).map(|number| Layout::Growing.size_of(number));
        assert!(sizes().all(|size| (MIN_PART..=MAX_PART).contains(&size)));
        assert_eq!(sizes().take_while(|&size| size == 8 * MIB).sum::<u64>(), 8 * 1024 * MIB);
        assert!(sizes().sum::<u64>() > 7 * tib);
        for number in [1, 2, 1024, 1025, 1026, 5000, MAX_PARTS + 1] {
            let before: u64 = sizes().take(number as usize - 1).sum();
            assert_eq!(Layout::Growing.offset_of(number), before);
        }
    }
}
