//! Reading a refusal.

mod dynamodb;
mod fields;
mod protocols;
