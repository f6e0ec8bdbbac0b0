/// What every protocol's error may have.
#[derive(Clone, Default)]
pub(super) struct Summary {
    pub(super) code: Option<String>,
    pub(super) message: Option<String>,
    pub(super) request_id: Option<String>,
    pub(super) region: Option<String>,
}

impl Summary {
    pub(super) fn texts_mut(&mut self) -> impl Iterator<Item = &mut String> {
        [&mut self.code, &mut self.message, &mut self.request_id, &mut self.region]
            .into_iter()
            .flatten()
    }

    /// Whether the signature's time is what was refused.
    pub(super) fn is_for_time(&self) -> bool {
        let message = self.message.as_deref().unwrap_or_default();
        let has_code = matches!(
            self.code.as_deref(),
            Some("RequestTimeTooSkewed" | "RequestExpired" | "RequestInTheFuture")
        );
        // Other services than S3 and EC2 use the code of a wrong signature for this.
        has_code
            || message.starts_with("Signature expired")
            || message.starts_with("Signature not yet current")
    }
}
