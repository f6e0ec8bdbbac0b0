/// Where a [`Config`](crate::Config)'s credentials came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CredentialSource {
    /// `AWS_ACCESS_KEY_ID` and the variables that go with it.
    Environment,
    /// The keys in a profile.
    Profile,
    /// A profile's `credential_process`.
    Process,
    /// The AWS CLI, for a profile with SSO, `aws login` or MFA.
    AwsCli,
    /// A profile's role, assumed with the credentials of another source.
    AssumedRole,
    /// A role assumed with a web identity token.
    WebIdentity,
    /// The container's endpoint: ECS, or EKS Pod Identity.
    Container,
    /// The EC2 instance's role.
    Instance,
}
