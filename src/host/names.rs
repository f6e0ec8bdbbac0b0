//! Recognising a signing name that is a mistake for another.

use std::{collections::HashMap, sync::LazyLock};

use super::{documented, table::TABLE};

/// Signing names that AWS accepts, though no row of the table gives them.
const ALSO_ACCEPTED: &[&str] = &["email", "iotdevicegateway"];

/// The right signing name by each known name and host label, in lower case.
static MEANT: LazyLock<HashMap<String, &'static str>> = LazyLock::new(|| {
    let before_region = TABLE.before_region.iter().map(|(&label, &name)| (label, name));
    let labels: Vec<_> = before_region.chain(documented::AFTER_REGION.iter().copied()).collect();
    let names = (labels.iter().map(|&(_, name)| name))
        .chain(TABLE.after_region.iter().map(|(_, &name)| name))
        .chain(TABLE.hosts.iter().map(|(_, &(name, _))| name))
        .chain(ALSO_ACCEPTED.iter().copied());
    // Names come last and so win: `rds` is a label of `rds-db`, but also a name of its own.
    (labels.iter().copied().chain(names.map(|name| (name, name))))
        .map(|(key, name)| (key.to_ascii_lowercase(), name))
        .collect()
});

/// Returns the signing name that `service` is a mistake for, if AWS can only refuse `service`: a
/// known name in the wrong case, or a host's label that signs under another name.
pub(crate) fn signing_name_meant(service: &str) -> Option<&'static str> {
    let meant = if service.bytes().any(|byte| byte.is_ascii_uppercase()) {
        MEANT.get(&service.to_ascii_lowercase())
    } else {
        MEANT.get(service)
    };
    meant.copied().filter(|&name| name != service)
}

#[cfg(test)]
mod tests {
    use super::{MEANT, signing_name_meant};

    #[test]
    fn a_wrong_case_or_a_label_gives_the_name() {
        for (given, meant) in [
            ("S3", "s3"),
            ("DynamoDB", "dynamodb"),
            ("iotsecuredtunneling", "IoTSecuredTunneling"),
            ("bedrock-runtime", "bedrock"),
            ("Bedrock-Runtime", "bedrock"),
            ("runtime.sagemaker", "sagemaker"),
            ("lambda-url", "lambda"),
            ("neptune", "neptune-db"),
        ] {
            assert_eq!(signing_name_meant(given), Some(meant), "{given}");
        }
    }

    #[test]
    fn real_and_unknown_names_pass() {
        let names = "s3 s3express ses email execute-api iotdevicegateway iotdata rds rds-db es \
            monitoring IoTSecuredTunneling cloudfront-keyvaluestore my-service MyService é";
        for name in names.split(' ').chain([""]).chain(MEANT.values().copied()) {
            assert_eq!(signing_name_meant(name), None, "{name}");
        }
    }
}
