//! Reading a refusal.

mod dynamodb;
mod protocols;
