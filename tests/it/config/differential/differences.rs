//! The items of the list of intended differences in docs/credentials.md.
//!
//! Most are a rewriting, after which botocore must do exactly what we do with the original.

use super::setup::Setup;

/// The rows that `mod.rs` checks, since they rewrite nothing.
pub const HALF_CONFIGURED: &str = "A source that is half configured";
pub const NO_REGION: &str = "No region";

type Rewriting = fn(&mut Setup);

pub const REWRITINGS: [(&str, Rewriting); 7] = [
    ("A blank value", drop_blanks),
    ("`AWS_REGION` and `AWS_PROFILE`", prefer_newer_variables),
    ("A named profile, keys in the environment, and no files", drop_profile_without_files),
    ("Two sources at once", drop_outranked_sources),
    ("A profile that is its own `source_profile`", separate_own_source),
    ("`credential_process`", expand_as_a_shell),
    ("How a file is saved", |setup| setup.slip = None),
];

const ID: &str = "aws_access_key_id";
const SECRET: &str = "aws_secret_access_key";
const PROCESS: &str = "credential_process";
const TOKEN_FILE: &str = "web_identity_token_file";

/// Whether `error` names a slip that is in `setup`, and that botocore passes over.
pub fn is_half_configured(setup: &Setup, error: &str) -> bool {
    let has_lone_secret = setup.variable("AWS_SECRET_ACCESS_KEY").is_some()
        && setup.variable("AWS_ACCESS_KEY_ID").is_none();
    let in_profile = |name: &str| {
        let has = |key: &str| setup.setting(name, key).is_some();
        let says = |text: &str| error.contains(&format!("`{name}`")) && error.contains(text);
        (has(SECRET) && !has(ID) && says("aws_access_key_id is not set"))
            || (has("source_profile") && !has("role_arn") && says("needs `role_arn`"))
            || (setup.setting(name, "duration_seconds") == Some("1h") && says("duration_seconds"))
    };
    (has_lone_secret && error.contains("AWS_ACCESS_KEY_ID is not set"))
        || profile_names(setup).into_iter().any(in_profile)
}

fn profile_names(setup: &Setup) -> Vec<&'static str> {
    setup.config.profiles.keys().chain(setup.credentials.profiles.keys()).copied().collect()
}

fn drop_blanks(setup: &mut Setup) {
    setup.variables.retain(|_, value| !value.is_empty());
}

fn prefer_newer_variables(setup: &mut Setup) {
    if let Some(region) = setup.variables.remove("AWS_REGION") {
        setup.variables.insert("AWS_DEFAULT_REGION", region);
    }
    if setup.variables.contains_key("AWS_PROFILE") {
        setup.variables.remove("AWS_DEFAULT_PROFILE");
    }
}

fn drop_profile_without_files(setup: &mut Setup) {
    if profile_names(setup).is_empty() && setup.variable("AWS_ACCESS_KEY_ID").is_some() {
        setup.variables.retain(|name, _| !name.ends_with("_PROFILE"));
    }
}

/// Leaves only the source that is first in the guide's order.
fn drop_outranked_sources(setup: &mut Setup) {
    let before = setup.clone();
    let first = before.profile_name();
    let has = |name: &str, key: &str| before.setting(name, key).is_some();
    for name in profile_names(&before) {
        if has(name, "role_arn") && (has(name, "source_profile") || has(name, "credential_source"))
        {
            setup.remove_settings(name, &[TOKEN_FILE]);
        }
        let is_source = name != first
            || (has(name, "role_arn") && before.setting(name, "source_profile") == Some(name));
        if is_source && has(name, ID) {
            setup.remove_settings(name, &[PROCESS, TOKEN_FILE]);
        } else if has(name, PROCESS) {
            setup.remove_settings(name, &[ID, SECRET]);
        }
    }

    let needs_role_in_environment = has(first, TOKEN_FILE) && !has(first, "role_arn");
    let has_source = ["role_arn", PROCESS, ID].iter().any(|key| has(first, key));
    if has_source && !needs_role_in_environment {
        setup
            .variables
            .retain(|name, _| !["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"].contains(name));
    }
    // botocore skips web identity in the environment when the code has chosen a profile.
    if !has_source
        && !has(first, TOKEN_FILE)
        && before.variable("AWS_WEB_IDENTITY_TOKEN_FILE").is_some()
        && let Some(chosen) = setup.chosen.take()
    {
        setup
            .variables
            .retain(|name, _| !["AWS_ACCESS_KEY_ID", "AWS_DEFAULT_PROFILE"].contains(name));
        setup.variables.insert("AWS_PROFILE", chosen.to_owned());
    }
}

/// botocore allows it only with keys, so the command gets a profile of its own.
fn separate_own_source(setup: &mut Setup) {
    for (name, copy) in profile_names(setup).into_iter().zip(["s0", "s1", "s2", "s3", "s4", "s5"]) {
        if setup.setting(name, "source_profile") == Some(name)
            && let Some(command) = setup.setting(name, PROCESS).map(str::to_owned)
        {
            let profiles = &mut setup.credentials.profiles;
            profiles.insert(copy, [(PROCESS, command)].into());
            profiles.entry(name).or_default().insert("source_profile", copy.to_owned());
        }
    }
}

fn expand_as_a_shell(setup: &mut Setup) {
    let profiles =
        setup.config.profiles.values_mut().chain(setup.credentials.profiles.values_mut());
    for command in profiles.filter_map(|settings| settings.get_mut(PROCESS)) {
        *command = command.replace("$TEAM", &setup.variables["TEAM"]);
    }
}
