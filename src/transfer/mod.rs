//! What uploads and downloads share.

mod options;

pub(crate) use self::options::RequestOptions;
