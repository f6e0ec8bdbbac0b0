//! SHA-256 of several messages at once on one core.
//!
//! `tape-sha256` is young, so only payload bytes go through here, never a key: a wrong digest
//! could do no more than make the server refuse the upload.

use bytes::Bytes;

use super::{Digest, Hash};

/// The most messages that any CPU hashes at once.
pub(crate) const MAX_BATCH: usize = 32;
/// Fewer messages than this are no faster together than one after another.
const MIN_BATCH: usize = 4;

/// How many messages to hash together when there is room for `at_most`.
pub(crate) fn batch_size(at_most: usize) -> usize {
    #[cfg(feature = "multi-buffer")]
    let lanes = tape_sha256::lane_width().min(MAX_BATCH);
    #[cfg(not(feature = "multi-buffer"))]
    let lanes = 1;
    (lanes.min(at_most) / MIN_BATCH * MIN_BATCH).max(1)
}

/// Hashes each message, given as its pieces, into the same place of `digests`.
pub(crate) fn sha256_each(messages: &[&[Bytes]], digests: &mut [Digest]) {
    // Unoptimised, the intrinsics are a hundred times slower than the back end's assembly, and a
    // library's profile settings do not reach its users.
    #[cfg(feature = "multi-buffer")]
    if !cfg!(unoptimised) && messages.len() >= MIN_BATCH && together(messages, digests) {
        return;
    }
    for (pieces, digest) in messages.iter().zip(digests) {
        let mut hash = Hash::sha256();
        pieces.iter().for_each(|piece| hash.update(piece));
        *digest = hash.finish_sha256();
    }
}

/// Returns `false` if a message is in more pieces than a lane takes.
#[cfg(feature = "multi-buffer")]
fn together(messages: &[&[Bytes]], digests: &mut [Digest]) -> bool {
    use tape_sha256::Message;
    let lanes: Option<smallvec::SmallVec<[Message<'_>; MAX_BATCH]>> = messages
        .iter()
        .map(|pieces| match pieces {
            [whole] => Some(Message::new(whole)),
            [first, second] => Some(Message::prefixed(first, second)),
            [first, second, third] => Some(Message::pair(first, second, third)),
            _ => None,
        })
        .collect();
    lanes.map(|lanes| tape_sha256::hash_messages(&lanes, digests)).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::sha256;

    #[test]
    fn agrees_with_the_main_back_end() {
        let data: Bytes =
            (0..200_000_u32).map(|n| (n.wrapping_mul(0x9e37_79b9) >> 24) as u8).collect();
        for count in 1..=MAX_BATCH {
            for len in [1, 55, 56, 63, 64, 65, 119, 120, 8192, 8193, 65_536] {
                for (pieces, ragged) in [(1, false), (1, true), (2, false), (3, true), (4, false)] {
                    let messages: Vec<Vec<Bytes>> = (0..count)
                        .map(|lane| {
                            let len = if ragged && lane + 1 == count { len / 3 } else { len };
                            let mut rest = data.slice(lane * 1001..lane * 1001 + len);
                            let mut message: Vec<Bytes> = (1..pieces)
                                .map(|_| rest.split_to(rest.len() * (lane % 7) / 7))
                                .collect();
                            message.push(rest);
                            message
                        })
                        .collect();
                    let borrowed: Vec<&[Bytes]> = messages.iter().map(Vec::as_slice).collect();
                    let mut digests = vec![[0; 32]; count];
                    sha256_each(&borrowed, &mut digests);
                    #[cfg(feature = "multi-buffer")]
                    {
                        let mut lanes = vec![[0; 32]; count];
                        assert_eq!(together(&borrowed, &mut lanes), pieces <= 3);
                        assert!(pieces > 3 || lanes == digests, "{count} x {len} / {pieces}");
                    }
                    for (message, digest) in messages.iter().zip(digests) {
                        assert_eq!(digest, sha256(&message.concat()), "{count} x {len} / {pieces}");
                    }
                }
            }
        }
    }
}
