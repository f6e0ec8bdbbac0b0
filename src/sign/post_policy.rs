//! Signing the policy of a browser's POST upload to S3.

use std::{fmt, time::SystemTime};

use base64::{Engine, prelude::BASE64_STANDARD};

use super::{Signer, escape::into_string};
use crate::{
    credentials::Credentials,
    error::{Error, ErrorKind},
};

/// The fields that authorise a browser's POST upload.
///
/// Put them in the form beside your own, such as `key`, and before `file`. They may hold a session
/// token, so `Debug` shows only their names.
#[derive(Clone)]
pub struct PostForm {
    fields: Vec<(&'static str, String)>,
}

impl PostForm {
    /// Returns each field's name and value.
    pub fn fields(&self) -> impl Iterator<Item = (&str, &str)> {
        self.fields.iter().map(|(name, value)| (*name, value.as_str()))
    }
}

impl fmt::Debug for PostForm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<&str> = self.fields().map(|(name, _)| name).collect();
        f.debug_struct("PostForm").field("fields", &names).finish_non_exhaustive()
    }
}

impl Signer {
    /// Signs an S3 POST policy, given as JSON.
    ///
    /// S3 wants a condition for every field of the form. Those for the algorithm, credential, date
    /// and token are added unless the policy has them; the rest of it is signed byte for byte.
    ///
    /// ```
    /// use std::time::SystemTime;
    /// use tower_sigv4::{Credentials, Signer};
    ///
    /// let policy = r#"{
    ///     "expiration": "2030-01-01T00:00:00Z",
    ///     "conditions": [{"bucket": "photos"}, ["starts-with", "$key", "inbox/"]]
    /// }"#;
    /// let credentials = Credentials::new("AKIDEXAMPLE", "secret")?;
    /// let form = Signer::new("s3", "us-east-1")?
    ///     .sign_post_policy(policy, &credentials, SystemTime::now())?;
    /// assert!(form.fields().any(|(name, _)| name == "x-amz-signature"));
    /// # Ok::<(), tower_sigv4::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`ErrorKind::InvalidPolicy`] unless it is an object with a `conditions` array.
    /// - [`ErrorKind::CredentialsExpired`] if the form would never work.
    /// - [`ErrorKind::Unsupported`] with SigV4a.
    /// - [`ErrorKind::InvalidTime`] or [`ErrorKind::KeyOutOfScope`] if there is no key for `time`.
    pub fn sign_post_policy(
        &self,
        policy: &str,
        credentials: &Credentials,
        time: SystemTime,
    ) -> Result<PostForm, Error> {
        self.require_v4("a POST policy")?;
        credentials.check_expiry(time)?;
        let outline = Outline::of(policy).ok_or_else(|| {
            let message = "the POST policy is not a JSON object with a `conditions` array";
            Error::new(ErrorKind::InvalidPolicy, message)
        })?;
        self.with_context(credentials, time, |context| {
            let mut credential = Vec::new();
            context.write_credential(&mut credential);
            let mut fields = vec![
                ("x-amz-algorithm", context.algorithm().to_owned()),
                ("x-amz-credential", into_string(credential)),
                ("x-amz-date", context.time.to_string()),
            ];
            if let Some((kind, token)) = credentials.token() {
                fields.push((kind.header(), into_string(token.as_bytes().to_vec())));
            }
            let policy = BASE64_STANDARD.encode(outline.with_conditions(&fields));
            let signature = context.sign(policy.as_bytes()).to_string();
            fields.extend([("policy", policy), ("x-amz-signature", signature)]);
            Ok(PostForm { fields })
        })
    }
}

/// As much of a policy's JSON as it takes to add conditions. The server checks the rest.
struct Outline<'a> {
    /// Up to and including the `[` of `conditions`.
    head: &'a str,
    tail: &'a str,
    /// The object keys and `$field` names inside `conditions`.
    mentioned: Vec<&'a str>,
}

impl<'a> Outline<'a> {
    fn of(policy: &'a str) -> Option<Self> {
        let mut depth = 0_usize;
        let mut last_string = "";
        let mut start = None;
        let mut inside = false;
        let mut mentioned = Vec::new();
        let mut bytes = policy.bytes().enumerate();
        while let Some((at, byte)) = bytes.next() {
            match byte {
                b'"' => {
                    let mut escaped = false;
                    let (end, _) = bytes.find(|&(_, byte)| {
                        let ends = byte == b'"' && !escaped;
                        escaped = byte == b'\\' && !escaped;
                        ends
                    })?;
                    last_string = &policy[at + 1..end];
                    mentioned.extend(last_string.strip_prefix('$').filter(|_| inside));
                }
                b':' if inside => mentioned.push(last_string),
                b'[' if depth == 1 && last_string == "conditions" => {
                    start = Some(at + 1);
                    inside = true;
                    depth = 2;
                }
                b'[' | b'{' => depth += 1,
                b']' | b'}' => {
                    depth = depth.checked_sub(1)?;
                    inside &= depth > 1;
                }
                _ => {}
            }
        }
        let (head, tail) = policy.split_at(start?);
        (depth == 0 && head.trim_start().starts_with('{')).then_some(Self { head, tail, mentioned })
    }

    fn with_conditions(&self, fields: &[(&str, String)]) -> String {
        let mut policy = self.head.to_owned();
        for (name, value) in fields {
            if !self.mentioned.iter().any(|mentioned| mentioned.eq_ignore_ascii_case(name)) {
                let value = value.replace('\\', r"\\").replace('"', r#"\""#);
                policy.push_str(&format!(r#"{{"{name}":"{value}"}},"#));
            }
        }
        if self.tail.trim_start().starts_with(']') {
            policy.pop();
        }
        policy + self.tail
    }
}
