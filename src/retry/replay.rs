//! Copying a body to send it again.
//!
//! A bound such as `Clone` would keep streams out of the stack altogether, so the types that can be
//! copied are looked for at run time.

use std::any::Any;

use bytes::Bytes;
use http_body::Body;
use http_body_util::{Empty, Full};

use crate::body::RequestBody;

pub(super) fn copy<B: Body + 'static>(body: &B) -> Option<B> {
    let copy = copy_as(body, RequestBody::try_clone)
        .or_else(|| clone_as::<String, B>(body))
        .or_else(|| clone_as::<Full<Bytes>, B>(body))
        .or_else(|| clone_as::<Empty<Bytes>, B>(body));
    #[cfg(feature = "fs")]
    let copy = copy.or_else(|| clone_as::<crate::body::FileBody, B>(body));
    // The copy of a file that was partly read would start further back.
    copy.filter(|copy| copy.size_hint().exact() == body.size_hint().exact())
}

fn clone_as<T: Clone + 'static, B: 'static>(body: &B) -> Option<B> {
    copy_as(body, |body: &T| Some(body.clone()))
}

/// Applies `copy` if `B` is `T`.
fn copy_as<T: 'static, B: 'static>(body: &B, copy: impl FnOnce(&T) -> Option<T>) -> Option<B> {
    let mut copy = copy((body as &dyn Any).downcast_ref()?);
    (&mut copy as &mut dyn Any).downcast_mut::<Option<B>>()?.take()
}
