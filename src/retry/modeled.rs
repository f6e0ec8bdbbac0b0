//! The errors that a service's model marks as retryable.
//!
//! Most such errors are retryable anyway, by their status or by a code in `retryable`. These are the
//! rest, from botocore's models; `.ci/retries.py` holds the list to them. Other services use the
//! same codes for permanent errors, so each goes with a signing name.

const MODELED: [(&str, &[&str]); 17] = [
    ("access-analyzer", &["UnprocessableEntityException"]),
    ("codeguru-profiler", &["ServiceQuotaExceededException"]),
    ("ds-data", &["DirectoryUnavailableException"]),
    ("elemental-inference", &["ConflictException"]),
    ("events", &["ConcurrentModificationException", "SchemaRegistryUnavailableException"]),
    ("gameliftstreams", &["StreamSessionAccessNotReadyException"]),
    ("iottwinmaker", &["QueryTimeoutException"]),
    ("lambda", &["ConflictException"]),
    ("mediaconnect", &["ConflictException"]),
    (
        "migrationhub-orchestrator",
        &["AccessDeniedException", "ConflictException", "ValidationException"],
    ),
    (
        "neptune-db",
        &[
            "BulkLoadIdNotFoundException",
            "ClientTimeoutException",
            "ConstraintViolationException",
            "S3Exception",
        ],
    ),
    ("omics", &["RangeNotSatisfiableException"]),
    ("partnercentral-benefits", &["ServiceQuotaExceededException"]),
    ("partnercentral-channel", &["ServiceQuotaExceededException"]),
    ("redshift-serverless", &["InsufficientCapacityException"]),
    ("route53profiles", &["InternalServiceErrorException"]),
    ("security-ir", &["InvalidTokenException"]),
];

pub(super) fn is_retryable(signing_name: &str, code: &str) -> bool {
    MODELED.iter().any(|(name, codes)| *name == signing_name && codes.contains(&code))
}
