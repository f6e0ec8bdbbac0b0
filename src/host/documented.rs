//! Hosts that the generated table lacks: S3's open-ended ones, and those that AWS gives only in
//! the services' guides.

/// Data planes that botocore has no model for, as `LABEL.REGION.DOMAIN`.
pub(super) const SERVICES: &[(&str, &str)] =
    &[("aps-workspaces", "aps"), ("transcribestreaming", "transcribe")];

/// `RESOURCE.LABELS.REGION.DOMAIN`, less `-fips`.
pub(super) const BEFORE_REGION: &[(&str, &str)] = &[
    ("aos", "es"),
    ("aoss", "aoss"),
    ("appsync-api", "appsync"),
    ("dsql", "dsql"),
    ("execute-api", "execute-api"),
    ("gateway.bedrock-agentcore", "bedrock-agentcore"),
    ("lambda-url", "lambda"),
    ("s3", "s3"),
    ("s3-accesspoint", "s3"),
    ("s3-outposts", "s3-outposts"),
    ("vpc-lattice-svcs", "vpc-lattice-svcs"),
];

/// `RESOURCE.LABEL.REGION.amazonaws.com.cn`. Elsewhere these labels follow the region.
pub(super) const BEFORE_REGION_IN_CHINA: &[(&str, &str)] =
    &[("neptune", "neptune-db"), ("rds", "rds-db")];

/// `RESOURCE.REGION.LABEL.DOMAIN`.
pub(super) const AFTER_REGION: &[(&str, &str)] = &[
    ("aoss", "aoss"),
    ("aoss-fips", "aoss"),
    ("es", "es"),
    ("neptune", "neptune-db"),
    ("osis", "osis"),
    ("rds", "rds-db"),
];
