//! A Cloudflare Worker that serves the objects of a private S3 or R2 bucket to anyone who asks.
//!
//! docs/platforms.md says how to build it.

mod fetch;

use std::sync::OnceLock;

use fetch::{Fetch, js_error};
use http::{StatusCode, Uri, header::CONTENT_TYPE};
use tower::ServiceBuilder;
use tower_sigv4::{BoxError, Credentials, RequestBody, SendExt, SigV4Layer, Signer};
use wasm_bindgen::prelude::*;
use web_sys::{ReadableStream, Request, Response, ResponseInit};

/// The Worker's `fetch` handler.
#[wasm_bindgen]
pub async fn serve(request: Request, env: JsValue) -> Result<Response, JsError> {
    get_object(&request, &env).await.map_err(|error| JsError::new(&error.to_string()))
}

async fn get_object(request: &Request, env: &JsValue) -> Result<Response, BoxError> {
    let method: String = request.method();
    if method != "GET" && method != "HEAD" {
        return respond(StatusCode::METHOD_NOT_ALLOWED, None);
    }
    // Only a key is passed on. A query would choose another operation, and `/` lists the bucket.
    let uri: Uri = request.url().parse()?;
    if uri.path().trim_matches('/').is_empty() {
        return respond(StatusCode::NOT_FOUND, None);
    }
    let url = variable(env, "BUCKET_URL")? + uri.path();

    let s3 = ServiceBuilder::new().layer(signing_layer(env)?).service(Fetch);
    let request = http::Request::builder().method(&*method).uri(url).body(RequestBody::empty())?;
    let (head, body) = s3.send(request).await?.into_parts();
    if !head.status.is_success() {
        // S3's error may quote the access key ID, so it is not for the visitor.
        return respond(head.status, None);
    }
    let response = respond(head.status, body.into_stream())?;
    if let Some(content_type) = head.headers.get(CONTENT_TYPE) {
        response.headers().set("content-type", content_type.to_str()?).map_err(js_error)?;
    }
    Ok(response)
}

/// One layer serves every request, so that they share its derived keys and its clock correction.
fn signing_layer(env: &JsValue) -> Result<&'static SigV4Layer, BoxError> {
    static LAYER: OnceLock<SigV4Layer> = OnceLock::new();
    if let Some(layer) = LAYER.get() {
        return Ok(layer);
    }
    let signer = Signer::new("s3", variable(env, "AWS_REGION")?)?;
    let key_id = variable(env, "AWS_ACCESS_KEY_ID")?;
    let credentials = Credentials::new(key_id, variable(env, "AWS_SECRET_ACCESS_KEY")?)?;
    Ok(LAYER.get_or_init(|| SigV4Layer::new(signer, credentials)))
}

fn variable(env: &JsValue, name: &str) -> Result<String, BoxError> {
    let value = js_sys::Reflect::get(env, &name.into()).map_err(js_error)?;
    value.as_string().ok_or_else(|| format!("the Worker has no variable {name}").into())
}

fn respond(status: StatusCode, body: Option<ReadableStream>) -> Result<Response, BoxError> {
    let init = ResponseInit::new();
    init.set_status(status.as_u16());
    Response::new_with_opt_readable_stream_and_init(body.as_ref(), &init).map_err(js_error)
}
