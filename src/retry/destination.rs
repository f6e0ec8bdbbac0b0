//! What the service that a request is for means to its retries.

use crate::sign::{self, Family, Signer};

/// A request's host and signing name.
pub(super) struct Destination<'a> {
    host: &'a str,
    /// What the request was signed with, if a signing layer has said.
    signer: Option<&'a Signer>,
    host_signer: Option<Signer>,
}

impl<'a> Destination<'a> {
    pub(super) fn new(host: &'a str, signer: Option<&'a Signer>) -> Self {
        Self { host, signer, host_signer: sign::with_scope_of(host, Signer::for_scope).ok() }
    }

    /// Whether it is the user's own code that responds, which may do harm if it runs twice.
    pub(super) fn runs_user_code(&self) -> bool {
        match self.service() {
            "execute-api" | "vpc-lattice-svcs" => true,
            // These two also sign for AWS's own API, whose host has the name as a label.
            name @ ("lambda" | "appsync") => {
                let is_named = |label: &str| label.trim_end_matches("-fips") == name;
                self.host_signer.is_none() || !self.host.split('.').any(is_named)
            }
            _ => false,
        }
    }

    pub(super) fn is_s3(&self) -> bool {
        self.signer().is_some_and(|signer| signer.family() == Family::S3)
    }

    /// The signing name, or nothing if it is unknown.
    pub(super) fn service(&self) -> &str {
        self.signer().map_or("", Signer::service)
    }

    fn signer(&self) -> Option<&Signer> {
        self.signer.or(self.host_signer.as_ref())
    }
}
