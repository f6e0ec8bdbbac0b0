/// A request extension: the most times that [`RetryLayer`](crate::RetryLayer) sends this request.
/// Zero counts as one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attempts(pub u32);
