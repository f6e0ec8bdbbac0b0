//! AWS's signing test suite: 38 cases, for two algorithms, in header and query form.

use std::{
    env, fs,
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use aws_smithy_types::{DateTime, date_time::Format};
use http::Request;
use serde_json::Value;
use tower_sigv4::{
    Credentials, PathEncoding, PayloadHash, SigV4aKey, SigV4aPublicKey, Signature, Signer,
};

use crate::support::{authorization, header};

struct Case {
    folder: PathBuf,
    signer: Signer,
    credentials: Credentials,
    time: SystemTime,
    lifetime: Duration,
    request: Request<String>,
}

fn cases(version: &str) -> Vec<Case> {
    let root = env::var_os("SIGV4_TEST_SUITE").expect("set SIGV4_TEST_SUITE to the suite's folder");
    let folders =
        fs::read_dir(Path::new(&root).join(version)).unwrap().map(|entry| entry.unwrap().path());
    let with_answers = folders.filter(|folder| folder.join("header-signature.txt").exists());
    let cases: Vec<Case> = with_answers.map(|folder| Case::read(folder, version)).collect();
    assert_eq!(cases.len(), 38);
    cases
}

fn parse(text: &str) -> Request<String> {
    let (head, body) = text.split_once("\n\n").unwrap_or((text, ""));
    // `HeaderValue` cannot hold a line break, nor `Uri` a space.
    let head = head.replace("\n ", "  ");
    let mut lines = head.lines();
    let (method, target) =
        lines.next().unwrap().strip_suffix(" HTTP/1.1").unwrap().split_once(' ').unwrap();
    let mut request = Request::builder().method(method).uri(target.replace(' ', "%20"));
    for (name, value) in lines.map(|line| line.split_once(':').unwrap()) {
        request = request.header(name, value);
    }
    request.body(body.to_owned()).unwrap()
}

impl Case {
    fn read(folder: PathBuf, version: &str) -> Self {
        let file = |name| fs::read_to_string(folder.join(name)).unwrap();
        let context: Value = serde_json::from_str(&file("context.json")).unwrap();
        let text = |pointer| context.pointer(pointer).and_then(Value::as_str).unwrap_or_default();
        let request = parse(&file("request.txt"));
        let signer = match version {
            "v4" => Signer::new(text("/service"), text("/region")),
            _ => Signer::sigv4a(text("/service"), [text("/region")]),
        };
        // The suite escapes its raw space once, and ours is escaped already.
        let encoding = if request.uri().path().contains("%20") {
            PathEncoding::Single
        } else {
            PathEncoding::Double
        };
        let credentials = Credentials::new(
            text("/credentials/access_key_id"),
            text("/credentials/secret_access_key"),
        );
        Self {
            signer: (signer.unwrap())
                .with_explanations(true)
                .with_path_encoding(encoding)
                .with_path_normalization(context["normalize"] == true)
                .with_payload_hash_header(context["sign_body"] == true)
                .with_token_signing(context["omit_session_token"] != true),
            credentials: credentials
                .unwrap()
                .with_session_token(text("/credentials/token"))
                .unwrap(),
            time: DateTime::from_str(text("/timestamp"), Format::DateTime)
                .unwrap()
                .try_into()
                .unwrap(),
            lifetime: Duration::from_secs(context["expiration_in_seconds"].as_u64().unwrap()),
            request,
            folder,
        }
    }

    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.folder.join(name)).unwrap()
    }

    fn check(&self, form: &str, signature: &Signature) {
        let ours = signature.explanation().unwrap();
        let name = self.folder.display();
        let canonical = str::from_utf8(ours.canonical_request()).unwrap();
        assert_eq!(canonical, self.file(&format!("{form}-canonical-request.txt")), "{name}");
        assert_eq!(
            ours.string_to_sign(),
            self.file(&format!("{form}-string-to-sign.txt")),
            "{name}"
        );

        let theirs: Signature = self.file(&format!("{form}-signature.txt")).trim().parse().unwrap();
        if ours.string_to_sign().starts_with("AWS4-HMAC") {
            return assert_eq!(*signature, theirs, "{name}");
        }
        let point: Value = serde_json::from_str(&self.file("public-key.json")).unwrap();
        let point = format!("04{}{}", point["X"].as_str().unwrap(), point["Y"].as_str().unwrap());
        let key = SigV4aPublicKey::from_bytes(&hex::decode(point).unwrap()).unwrap();
        assert_eq!(SigV4aKey::derive(&self.credentials).unwrap().public_key(), key);
        for signature in [signature, &theirs] {
            key.verify(ours.string_to_sign().as_bytes(), signature.as_bytes()).unwrap();
        }
    }

    fn in_header(self) {
        let mut request = self.request.clone();
        let hash = PayloadHash::of(request.body());
        let signature = self.signer.sign(&mut request, hash, &self.credentials, self.time).unwrap();
        self.check("header", &signature);

        let theirs = parse(&self.file("header-signed-request.txt"));
        let expected = header(&theirs, "authorization")
            .replace(authorization(&theirs, "Signature"), &signature.to_string());
        assert_eq!(header(&request, "authorization"), expected);
        for name in theirs.headers().keys().filter(|name| name.as_str().starts_with("x-amz-")) {
            assert_eq!(request.headers()[name], theirs.headers()[name]);
        }
    }

    fn in_query(self) {
        let presigned = self
            .signer
            .presign(&self.request, self.lifetime, &self.credentials, self.time)
            .unwrap();
        self.check("query", presigned.signature());

        let pairs = |url: &str| {
            let pairs = url
                .split_once('?')
                .unwrap()
                .1
                .split('&')
                .filter(|pair| !pair.starts_with("X-Amz-Signature="));
            pairs.map(String::from).collect::<std::collections::BTreeSet<_>>()
        };
        let theirs = parse(&self.file("query-signed-request.txt"));
        assert_eq!(
            pairs(presigned.url()),
            pairs(&theirs.uri().to_string()),
            "{}",
            self.folder.display()
        );
        assert!(presigned.url().ends_with(&format!("&X-Amz-Signature={}", presigned.signature())));
    }
}

#[test]
#[ignore = "needs AWS's test suite in SIGV4_TEST_SUITE"]
fn sigv4_in_header() {
    cases("v4").into_iter().for_each(Case::in_header);
}

#[test]
#[ignore = "needs AWS's test suite in SIGV4_TEST_SUITE"]
fn sigv4_in_query() {
    cases("v4").into_iter().for_each(Case::in_query);
}

#[test]
#[ignore = "needs AWS's test suite in SIGV4_TEST_SUITE"]
fn sigv4a_in_header() {
    cases("v4a").into_iter().for_each(Case::in_header);
}

#[test]
#[ignore = "needs AWS's test suite in SIGV4_TEST_SUITE"]
fn sigv4a_in_query() {
    cases("v4a").into_iter().for_each(Case::in_query);
}
