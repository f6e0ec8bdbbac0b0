//! Which requests take a session, and keeping the sessions.

use std::{
    sync::{Mutex, PoisonError},
    time::{Duration, UNIX_EPOCH},
};

use http::{Method, Request, header};
use tower_layer::Layer;

use crate::{
    config::{network, source::document},
    credentials::{CredentialCache, Credentials, Generation, SigningKey, TokenKind, misplaced},
    crypto::{Digest, sha256},
    error::{BoxError, Error, ErrorKind},
    middleware::{SendExt, SigV4Layer, Transport, host_of},
    retry::RetryLayer,
    sign::{self, Family, Payload, Signer},
};

const MAX_SESSIONS: usize = 100;
const TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct Sessions {
    pub(super) signer: SigV4Layer,
    /// If not, a directory bucket's requests are signed with the plain credentials.
    pub(super) is_enabled: bool,
    /// By bucket and identity, the most recently used last.
    caches: Mutex<Vec<((String, Digest), CredentialCache)>>,
}

pub(super) struct DirectoryBucket {
    /// Its path: `/` if the host names it.
    root: String,
    /// The request's signer, with the signing name changed to `s3express`.
    pub(super) signer: Signer,
    /// The cache in the request's extensions, which takes the place of the layer's.
    own_cache: Option<CredentialCache>,
}

/// The `CreateSession` for a request's bucket, with the request's own signer and credentials.
pub(super) struct CreateSession(Request<()>);

impl Sessions {
    pub(super) fn new(signer: SigV4Layer, is_enabled: bool) -> Self {
        Self { signer, is_enabled, caches: Mutex::default() }
    }

    /// `None` if the request is for no directory bucket, or is not to be signed.
    pub(super) fn directory_bucket<B>(
        &self,
        request: &Request<B>,
    ) -> Result<Option<DirectoryBucket>, Error> {
        let Some(root) = bucket_root(request).filter(|_| !self.signer.skips(request)) else {
            return Ok(None);
        };
        let signer = match self.signer.signer_for(request)? {
            signer if signer.family() != Family::S3 => return Ok(None),
            signer if signer.service() == "s3express" => signer,
            signer => signer.renamed("s3express"),
        };
        misplaced::check(request.extensions())?;
        let own_cache = self.signer.cache_in(request.extensions());
        Ok(Some(DirectoryBucket { root, signer, own_cache }))
    }

    /// Returns the session, and where it came from.
    pub(super) async fn get(
        &self,
        CreateSession(create): CreateSession,
        client: Transport,
    ) -> Result<(Credentials, (CredentialCache, Generation)), Error> {
        let plain: CredentialCache =
            create.extensions().get().cloned().unwrap_or_else(|| self.signer.credential_cache());
        let identity = match create.extensions().get::<Credentials>() {
            Some(own) => fingerprint(own)?,
            None => fingerprint(&*plain.get().await?)?,
        };
        let key = (format!("{} {}", host_of(&create), create.uri()), identity);
        let cache = {
            let mut caches = self.caches.lock().unwrap_or_else(PoisonError::into_inner);
            let cache = match caches.iter().rposition(|(known, _)| *known == key) {
                Some(at) => caches.remove(at).1,
                None => CredentialCache::with_settings(
                    move || create_session(create.clone(), client.clone()),
                    plain.clock.clone(),
                    plain.timeout,
                ),
            };
            if caches.len() == MAX_SESSIONS {
                caches.remove(0);
            }
            caches.push((key, cache.clone()));
            cache
        };
        let session = cache.get().await?;
        Ok((session.clone(), (cache, session.generation())))
    }
}

impl DirectoryBucket {
    /// `None` if the request takes no session, or has one of its own.
    pub(super) fn create_session_for<B>(
        &self,
        request: &Request<B>,
    ) -> Result<Option<CreateSession>, Error> {
        let root = &self.root;
        let uri = request.uri();
        let own = request.extensions().get::<Credentials>();
        let is_head_bucket = request.method() == Method::HEAD
            && uri.path().trim_end_matches('/') == root.trim_end_matches('/');
        // S3's guide has these three operations signed with the plain credentials.
        if is_head_bucket
            || sign::has_parameter(uri, "session")
            || request.headers().contains_key("x-amz-copy-source")
            || own
                .and_then(Credentials::token)
                .is_some_and(|(kind, _)| *kind == TokenKind::S3Express)
        {
            return Ok(None);
        }
        let authority = uri.authority().map_or("", |authority| authority.as_str());
        let url = format!("{}://{authority}{root}?session", uri.scheme_str().unwrap_or("https"));
        let mut create = network::request(
            Request::get(url).extension(self.signer.clone()).extension(Payload::Auto),
            "",
        )?
        .map(drop);
        create
            .headers_mut()
            .extend(request.headers().get(header::HOST).map(|host| (header::HOST, host.clone())));
        if let Some(own) = own {
            create.extensions_mut().insert(own.clone());
        }
        if let Some(own) = &self.own_cache {
            create.extensions_mut().insert(own.clone());
        }
        Ok(Some(CreateSession(create)))
    }
}

async fn create_session(request: Request<()>, client: Transport) -> Result<Credentials, BoxError> {
    let sending = RetryLayer::new()
        .with_attempt_timeout(TIMEOUT)
        .layer(client)
        .send(request.map(|()| String::new()));
    let create = async {
        let body = network::success_body(network::read_whole(sending, TIMEOUT).await?, None)?;
        Ok(document::from_xml(TokenKind::S3Express, &body)?)
    };
    create.await.map_err(|cause: BoxError| {
        let message = "cannot create an S3 Express session, which takes the permission `s3express:CreateSession`";
        Error::caused_by(ErrorKind::CredentialSourceFailed, message, cause).into()
    })
}

/// The path of the directory bucket that a request is for: `/` if its host names it.
fn bucket_root<B>(request: &Request<B>) -> Option<String> {
    // `--xa-s3` ends the name of a directory bucket's access point.
    let is_directory = |name: &str| name.ends_with("--x-s3") || name.ends_with("--xa-s3");
    let host = host_of(request);
    if host.split('.').next().is_some_and(is_directory) {
        return Some("/".to_owned());
    }
    // On AWS, such a path is a key, or a call to `s3express-control`.
    let first = request.uri().path().split('/').nth(1).filter(|first| is_directory(first))?;
    sign::with_scope_of(host, |_, _| Ok(())).is_err().then(|| format!("/{first}"))
}

/// Identifies credentials by their secret as well as their ID. Otherwise someone who knew only the
/// ID could be given the session that its owner created.
fn fingerprint(credentials: &Credentials) -> Result<Digest, Error> {
    let key = SigningKey::derive(credentials, UNIX_EPOCH, "session", credentials.access_key_id())?;
    Ok(sha256(key.expose_secret()))
}
