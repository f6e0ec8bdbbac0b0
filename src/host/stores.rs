//! All that we know of particular S3 stores. A new store's quirk goes here.
//!
//! A hosted store is known by its host name. Software that anyone can run, such as Ceph, is known
//! only by what it responds. docs/payloads.md says how each fact is known.

#![cfg_attr(
    not(all(feature = "upload", feature = "download")),
    allow(dead_code, reason = "only transfers ask most of this")
)]

use http::{HeaderMap, header};

use super::locate;

/// The store behind a host name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Store {
    Aws,
    AlibabaOss,
    CloudflareR2,
    GoogleCloudStorage,
    Scaleway,
    Unknown,
}

const DOMAINS: [(&str, Store); 4] = [
    ("aliyuncs.com", Store::AlibabaOss),
    ("r2.cloudflarestorage.com", Store::CloudflareR2),
    ("storage.googleapis.com", Store::GoogleCloudStorage),
    ("scw.cloud", Store::Scaleway),
];

/// The fewest parts that any store limits an object to.
pub(crate) const LOWEST_PART_LIMIT: u32 = 1000;

impl Store {
    /// `host` may have a port.
    pub(crate) fn at(host: &str) -> Self {
        let name: &str = host.split(':').next().unwrap_or_default().trim_end_matches('.');
        let name: String = name.to_ascii_lowercase();
        let is_within = |domain: &str| {
            name.strip_suffix(domain).is_some_and(|front| front.is_empty() || front.ends_with('.'))
        };
        // Not every host in AWS's domains is S3: a load balancer's may lead to any store.
        let is_aws: bool = locate(&name).is_some_and(|(service, _)| service.starts_with("s3"))
            || is_within("s3-accelerate.amazonaws.com")
            || is_within("s3-accelerate.dualstack.amazonaws.com");
        let known = DOMAINS.iter().find(|(domain, _)| is_within(domain));
        known.map_or(if is_aws { Self::Aws } else { Self::Unknown }, |&(_, store)| store)
    }

    /// Whether a body must never be sent to it in aws-chunked frames.
    ///
    /// R2 and OSS refuse them. Google Cloud Storage is worse: it stores the framing as if it were
    /// the object, and responds with 200.
    pub(crate) fn lacks_chunks(self) -> bool {
        matches!(self, Self::AlibabaOss | Self::CloudflareR2 | Self::GoogleCloudStorage)
    }

    /// Whether a single `PUT` in chunks may be stored with `aws-chunked` in its `content-encoding`,
    /// which browsers cannot decode. Ceph and SeaweedFS do that, and any unknown host may be one.
    pub(crate) fn may_keep_chunk_encoding(self) -> bool {
        self != Self::Aws
    }

    /// Whether all parts but the last must have one size.
    pub(crate) fn needs_equal_parts(self) -> bool {
        self == Self::CloudflareR2
    }

    /// Whether CRC64NVME is its only CRC of a whole object in parts.
    pub(crate) fn has_only_crc64_for_parts(self) -> bool {
        self == Self::CloudflareR2
    }

    /// The most parts that an object may have.
    pub(crate) fn max_parts(self) -> u32 {
        if self == Self::Scaleway { LOWEST_PART_LIMIT } else { 10_000 }
    }
}

/// Whether a response with these `headers` is from a store that gives no checksum with a range, not
/// even with one that is the whole object.
pub(crate) fn hides_checksums_on_ranges(headers: &HeaderMap) -> bool {
    // A proxy in front of it may replace the first of these.
    headers.get(header::SERVER).is_some_and(|name| name.as_bytes().starts_with(b"SeaweedFS"))
        || headers.keys().any(|name| name.as_str().contains("seaweed"))
}

/// An error response, as far as it tells one store's habits from another's.
#[derive(Clone, Copy)]
pub(crate) struct ErrorResponse<'a> {
    pub(crate) status: u16,
    pub(crate) code: &'a str,
    pub(crate) message: &'a str,
}

impl ErrorResponse<'_> {
    /// Whether this response to a body in chunks is how some store says that it takes none.
    pub(crate) fn refuses_chunks(self) -> bool {
        self.status == 501
            || self.code == "NotImplemented"
            || (self.status == 400 && (self.says("streaming-") || self.says("chunked")))
    }

    /// The same for chunks with a trailer. Ceph 16 does not know that payload mode, and so takes its
    /// name for a wrong hash.
    pub(crate) fn refuses_trailer(self) -> bool {
        self.refuses_chunks() || self.code == "XAmzContentSHA256Mismatch"
    }

    /// Whether an earlier `CompleteMultipartUpload` is still running. Ceph says so with a 500.
    pub(crate) fn is_already_completing(self) -> bool {
        self.code == "OperationAborted" || self.says("already in progress")
    }

    /// Whether Cloudflare, in front of the store, has given up on it.
    pub(crate) fn is_from_cloudflare(self) -> bool {
        (520..=524).contains(&self.status)
    }

    /// Whether the bucket wants a checksum with all data, as it does under Object Lock. S3 has no
    /// code of its own for that, and MinIO's message does not name the reason.
    pub(crate) fn wants_checksum(self) -> bool {
        self.code == "MissingContentMD5"
            || (self.says("content-md5") && (self.says("object lock") || self.says("required")))
    }

    fn says(self, text: &str) -> bool {
        self.message.to_ascii_lowercase().contains(text)
    }
}

#[cfg(test)]
mod tests {
    use super::Store;

    #[test]
    fn a_store_is_known_by_whole_labels_of_its_host() {
        for (host, store) in [
            ("bucket.s3.eu-west-1.amazonaws.com", Store::Aws),
            ("S3.amazonaws.com.:443", Store::Aws),
            ("bucket.s3-accelerate.amazonaws.com", Store::Aws),
            ("minio-1.eu-west-1.elb.amazonaws.com", Store::Unknown),
            ("storage.googleapis.com", Store::GoogleCloudStorage),
            ("bucket.storage.googleapis.com:443", Store::GoogleCloudStorage),
            ("mystorage.googleapis.com", Store::Unknown),
            ("account.eu.r2.cloudflarestorage.com", Store::CloudflareR2),
            ("bucket.oss-cn-hangzhou.aliyuncs.com", Store::AlibabaOss),
            ("s3.fr-par.scw.cloud", Store::Scaleway),
            ("127.0.0.1:9000", Store::Unknown),
            ("[::1]:9000", Store::Unknown),
        ] {
            assert_eq!(Store::at(host), store, "{host}");
        }
    }
}
