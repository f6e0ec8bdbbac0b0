//! A provider of one's own.

use std::{cell::Cell, future::pending, rc::Rc, time::Duration};

use tower_sigv4::{BoxError, CredentialProvider, Credentials, Error, ErrorKind, SigV4Layer};

use super::{URL, minutes, now, sleep, sqs};
use crate::{case, support::*};

/// It takes 30 ms to give the key `CALL1`, then `CALL2` and so on, unless the call is to fail.
struct Counting {
    calls: Rc<Cell<u32>>,
    failures: u32,
    lifetime: Duration,
}

impl CredentialProvider for Counting {
    async fn credentials(&self) -> Result<Credentials, BoxError> {
        let call = self.calls.get() + 1;
        self.calls.set(call);
        sleep(30).await;
        if call <= self.failures {
            return Err("the vault is sealed".into());
        }
        Ok(Credentials::new(format!("CALL{call}"), "secret")?.with_expiry(now() + self.lifetime))
    }
}

fn counting_layer(failures: u32, lifetime: Duration) -> (SigV4Layer, Rc<Cell<u32>>) {
    let calls = Rc::new(Cell::new(0));
    (SigV4Layer::new(sqs(), Counting { calls: Rc::clone(&calls), failures, lifetime }), calls)
}

async fn key(layer: &SigV4Layer) -> Result<String, Error> {
    match signed(layer, get(URL)).await {
        Ok(request) => Ok(key_id(&request).to_owned()),
        Err(error) => Err(*error.downcast().unwrap()),
    }
}

#[case]
pub async fn callers_share_one_call_and_a_refresh_keeps_none_waiting() {
    let (layer, calls) = counting_layer(0, minutes(60));
    let (first, second) = futures_util::future::join(key(&layer), key(&layer)).await;
    assert_eq!([first.unwrap(), second.unwrap()], ["CALL1", "CALL1"]);

    let later = layer.with_clock(|| now() + minutes(50));
    assert_eq!(key(&later).await.unwrap(), "CALL1");
    sleep(1).await;
    assert_eq!(calls.get(), 2, "the refresh runs in the background");
    sleep(100).await;
    assert_eq!(key(&later).await.unwrap(), "CALL2");
}

#[case]
pub async fn a_failing_provider_is_retried_and_then_reported() {
    let (recovers, _) = counting_layer(2, minutes(60));
    assert_eq!(key(&recovers).await.unwrap(), "CALL3");

    let (fails, calls) = counting_layer(u32::MAX, minutes(60));
    let error = key(&fails).await.unwrap_err();
    assert_eq!(std::error::Error::source(&error).unwrap().to_string(), "the vault is sealed");
    assert_eq!(calls.get(), 3);
}

#[case]
pub async fn a_silent_provider_times_out() {
    let layer = SigV4Layer::new(sqs(), pending::<Result<Credentials, BoxError>>)
        .with_credentials_timeout(Duration::from_millis(200));
    assert_eq!(key(&layer).await.unwrap_err().kind(), ErrorKind::CredentialsTimeout);
}

/// `setTimeout` fires at once for a delay above 25 days.
#[case]
pub async fn a_slow_provider_is_waited_for_under_the_longest_timeout() {
    let calls = Rc::new(Cell::new(0));
    let counter = Rc::clone(&calls);
    let provider = move || {
        counter.set(counter.get() + 1);
        async {
            sleep(1500).await;
            Ok(Credentials::new("SLOW", "secret")?)
        }
    };
    let layer = SigV4Layer::new(sqs(), provider).with_credentials_timeout(Duration::MAX);
    assert_eq!(key(&layer).await.unwrap(), "SLOW");
    assert_eq!(calls.get(), 1, "a task that is alive is not replaced");
}
