/// A request extension: send this request as it is, with no signature.
///
/// ```
/// let request = http::Request::get("https://example.com/public")
///     .extension(tower_sigv4::SkipSigning)
///     .body(())?;
/// # Ok::<(), http::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct SkipSigning;
