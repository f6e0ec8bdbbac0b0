//! How the time grows with ten times the input. For n log n that is 12 to 13.3 times.

mod common;

use std::convert::identity as keep;

use common::{
    frames::{Frames, drain},
    *,
};
use http::Request;
use tower_sigv4::{Payload, Signer};

fn main() {
    let layer = warm_layer(Signer::new("es", REGION).unwrap());
    let names = |count: usize| (0..count).map(move |index| format!("{:04}", index * 7919 % count));
    let url = |rest: String| Request::get(format!("https://host/{rest}"));
    let requests: [(&str, &dyn Fn(usize) -> http::request::Builder); 4] = [
        ("query pairs", &|count| url(format!("?{}&:", names(count).collect::<Vec<_>>().join("&")))),
        ("path segments", &|count| url("a/../:/".repeat(count / 3))),
        ("headers", &|count| {
            names(count).fold(url(String::new()), |request, name| request.header(name, "a  b"))
        }),
        ("headers named in `connection`", &|count| {
            names(count).fold(url(String::new()), |request, name| {
                request.header("connection", &name).header(name, "a")
            })
        }),
    ];
    for (name, build) in requests {
        let [small, large] = [1000, 10_000].map(|count| build(count).body(String::new()).unwrap());
        let sign = |request: &Request<String>| through(&layer, discard)(request.clone());
        print(name, 10_000, race([&mut || sign(&small), &mut || sign(&large)]));
    }

    let data = noise(1_000_000);
    for payload in [Payload::Hashed, Payload::Chunked] {
        let send = |len: usize| {
            let request = url(String::new()).extension(payload).body(Frames::new(
                &data.slice(..len),
                1,
                false,
            ));
            assert!(drain(through(&layer, keep)(request.unwrap()).into_body()).0 >= len);
        };
        print(
            &format!("one-byte frames, {payload:?}"),
            data.len(),
            race([&mut || send(data.len() / 10), &mut || send(data.len())]),
        );
    }
}

fn print(name: &str, count: usize, [small, large]: [f64; 2]) {
    println!(
        "{count:>8} {name:<32} {:>7.2} ms, {:>4.1} times as long as a tenth of them",
        large * 1e3,
        large / small
    );
}
