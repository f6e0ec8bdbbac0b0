//! The proxy variables, read as botocore reads them.
//!
//! reqwest's own reading prefers the upper-case names, knows no ports in `NO_PROXY`, and goes direct
//! if it cannot parse a proxy's URL. `ALL_PROXY` and address ranges, which only reqwest knows, are
//! honoured too.

use std::{net::IpAddr, sync::Arc};

use http::Uri;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use reqwest::{ClientBuilder, Proxy, Url};

use super::{environment::Environment, mistake};
use crate::error::Error;

const SCHEMES: [&str; 6] = ["http", "https", "socks4", "socks4a", "socks5", "socks5h"];

/// Which proxy each URL is reached through.
#[derive(Default)]
pub(super) struct Proxies {
    http: Option<Result<Url, Error>>,
    https: Option<Result<Url, Error>>,
    /// The entries of `NO_PROXY`, in lower case and with no dot in front.
    exceptions: Vec<String>,
}

impl Proxies {
    /// `None` if no proxy variable is set. reqwest then asks macOS or Windows for its setting.
    ///
    /// Proxies belong to the machine's network, so the process's count where `environment` has none.
    pub(super) fn read(environment: &Environment) -> Option<Self> {
        Self::parse(|name| environment.get_exact(name).map(str::to_owned)).or_else(|| {
            Self::parse(|name| Some(std::env::var_os(name)?.to_string_lossy().into_owned()))
        })
    }

    /// The proxy for `url`, or `None` to go direct.
    pub(super) fn proxy_for(&self, url: &Url) -> Result<Option<&Url>, Error> {
        let proxy = if url.scheme() == "https" { &self.https } else { &self.http };
        let proxy = proxy.as_ref().filter(|_| !self.is_exception(url));
        proxy.map(|proxy| proxy.as_ref().map_err(Error::clone)).transpose()
    }

    /// Whether even a plain HTTP request may need TLS, to reach its proxy.
    pub(super) fn has_tls_for_http(&self) -> bool {
        matches!(&self.http, Some(Ok(proxy)) if proxy.scheme() == "https")
    }

    /// The client's caller must first check each URL with [`proxy_for`](Self::proxy_for), since
    /// reqwest takes no error from here.
    pub(super) fn apply(self: Arc<Self>, builder: ClientBuilder) -> ClientBuilder {
        if self.http.is_none() && self.https.is_none() {
            return builder.no_proxy();
        }
        builder.proxy(Proxy::custom(move |url| self.proxy_for(url).ok()?.cloned()))
    }

    fn parse(variable: impl Fn(&str) -> Option<String>) -> Option<Self> {
        // A CGI program gets its client's `Proxy` header as `HTTP_PROXY`.
        let is_cgi = variable("REQUEST_METHOD").is_some();
        // The lower-case name wins, even if its value is empty.
        let find = |lower: &str| {
            let names = [lower.to_owned(), lower.to_ascii_uppercase()];
            let mut names = names.into_iter().filter(|name| !(is_cgi && name == "HTTP_PROXY"));
            names.find_map(|name| Some((variable(&name)?.trim().to_owned(), name)))
        };
        let found = ["http_proxy", "https_proxy", "all_proxy", "no_proxy"].map(find);
        if found.iter().all(Option::is_none) {
            return None;
        }
        let [http, https, all, no] = found.map(|it| it.filter(|(value, _)| !value.is_empty()));
        let parse = |(value, name): (String, String)| {
            // The value stays out of the message, since it may hold a password.
            parse_url(&value).ok_or_else(|| {
                mistake(format!("{name} must be a URL such as http://user:password@host:3128"))
            })
        };
        let (list, _) = no.unwrap_or_default();
        let entries = list.split(',').map(|entry| entry.trim().trim_start_matches('.'));
        Some(Self {
            http: http.or(all.clone()).map(parse),
            https: https.or(all).map(parse),
            exceptions: entries.filter(|it| !it.is_empty()).map(str::to_ascii_lowercase).collect(),
        })
    }

    fn is_exception(&self, url: &Url) -> bool {
        let host = url.host_str().unwrap_or_default();
        let with_port = url.port().map(|port| format!("{host}:{port}"));
        let address = host.trim_matches(['[', ']']).parse::<IpAddr>().ok();
        self.exceptions.iter().any(|entry| {
            let is_within = |name: &str| {
                name.strip_suffix(entry)
                    .is_some_and(|front| front.is_empty() || front.ends_with('.'))
            };
            entry == "*"
                || is_within(host)
                || with_port.as_deref().is_some_and(is_within)
                || address.is_some_and(|address| is_in_range(address, entry))
        })
    }
}

/// Takes a proxy's URL as people write it: perhaps with no scheme, and with a user such as
/// `corp\me` or a password that is not escaped.
fn parse_url(text: &str) -> Option<Url> {
    let (scheme, rest) = text.split_once("://").unwrap_or(("http", text.trim_start_matches("//")));
    let (userinfo, address) = rest.rsplit_once('@').unwrap_or(("", rest));
    let mut url = Url::parse(&format!("{scheme}://{address}")).ok()?;
    if !userinfo.is_empty() {
        let escape = |text: &str| {
            let bytes: Vec<u8> = percent_decode_str(text).collect();
            percent_encode(&bytes, NON_ALPHANUMERIC).to_string()
        };
        let (user, password) = userinfo.split_once(':').unwrap_or((userinfo, ""));
        url.set_username(&escape(user)).ok()?;
        url.set_password(Some(&escape(password))).ok()?;
    }
    // reqwest parses it once more, and would go direct if that failed.
    let is_usable = url.as_str().parse::<Uri>().is_ok_and(|uri| uri.host().is_some());
    (is_usable && SCHEMES.contains(&url.scheme())).then_some(url)
}

/// Whether `range` is this address, or a network such as `10.0.0.0/8` that has it.
fn is_in_range(address: IpAddr, range: &str) -> bool {
    let (network, prefix) = range.split_once('/').unzip();
    let (difference, width) = match (address, network.unwrap_or(range).parse()) {
        (IpAddr::V4(a), Ok(IpAddr::V4(b))) => (u128::from(a.to_bits() ^ b.to_bits()), 32),
        (IpAddr::V6(a), Ok(IpAddr::V6(b))) => (a.to_bits() ^ b.to_bits(), 128),
        _ => return false,
    };
    let bits_in_common = difference.leading_zeros() - (128 - width);
    prefix.map_or(Ok(width), str::parse).is_ok_and(|prefix| prefix <= bits_in_common)
}

#[cfg(test)]
mod tests {
    use super::{Proxies, Url};

    /// What botocore also reads is compared with it in `client::network`.
    #[test]
    fn all_proxy_and_address_ranges_are_honoured_too() {
        for (exceptions, url, is_direct) in [
            ("", "https://10.1.2.3", false),
            ("10.0.0.0/8", "https://10.1.2.3", true),
            ("10.0.0.0/16", "https://10.1.2.3", false),
            ("10.1.2.3/33", "https://10.1.2.3", false),
            ("0.0.0.0/0", "https://store.example", false),
            ("::1", "http://[::1]:9000", true),
            ("fd00::/8", "http://[fd12::1]", true),
            ("fd00::/8", "http://[fe80::1]", false),
            ("a.example, *", "http://b.example", true),
        ] {
            let proxies = Proxies::parse(|name| match name {
                "ALL_PROXY" => Some("proxy.example:3128".into()),
                "NO_PROXY" => Some(exceptions.into()),
                _ => None,
            });
            let proxies = proxies.unwrap();
            let proxy = proxies.proxy_for(&Url::parse(url).unwrap()).unwrap();
            let expected = (!is_direct).then_some("http://proxy.example:3128/");
            assert_eq!(proxy.map(Url::as_str), expected, "{url} with {exceptions}");
        }
    }
}
