//! Random set-ups. Every key is named after the place that has it.

use super::setup::{ProfileFile, Settings, Setup, Slip};
use crate::support::Random;

const NAMES: [&str; 6] = ["work", "team a", "a,b=c(d)", "o'neil", "x#1;y", "prod.eu"];
const ROLE: &str = "arn:aws:iam::123456789012:role/";

/// It prints a key that is named after its arguments.
const HELPER: &str = r#"printf '{"Version": 1, "AccessKeyId": "process-%s", "SecretAccessKey": "s", "SessionToken": "t"}' "$(printf '%s|' "$@" | tr ' ' _)""#;

pub fn generate(seed: u64) -> Setup {
    let mut generator = Generator { random: Random::new(seed), setup: Setup::default() };
    let first = generator.random.below(NAMES.len() as u64) as usize;
    let names = ["default", NAMES[first], NAMES[(first + 1) % NAMES.len()]];
    generator.setup.spelling_seed = seed;
    generator.machine();
    generator.environment(names);
    if !generator.one_in(14) {
        for (number, name) in names.into_iter().enumerate() {
            if !generator.one_in(20) {
                generator.profile(number, name, names);
            }
        }
    }
    generator.other_sections();
    generator.legacy_files();
    generator.setup
}

struct Generator {
    random: Random,
    setup: Setup,
}

impl Generator {
    fn one_in(&mut self, count: u64) -> bool {
        self.random.below(count) == 0
    }

    /// Sets a variable in one set-up of `count`.
    fn maybe_set(&mut self, count: u64, name: &'static str, values: &[&str]) {
        if self.one_in(count) {
            self.setup.variables.insert(name, self.random.pick(values).to_owned());
        }
    }

    fn machine(&mut self) {
        for (name, value) in [
            ("HOME", "@HOME"),
            ("PATH", "/usr/bin:/bin"),
            ("FOLDER", "@HOME/.aws"),
            ("TEAM", "blue"),
            ("AWS_EC2_METADATA_SERVICE_ENDPOINT", "@MOCK"),
            ("AWS_ENDPOINT_URL_STS", "@MOCK"),
        ] {
            self.setup.variables.insert(name, value.to_owned());
        }
        for (name, text) in [("helper", HELPER), ("jwt1", "jwt1"), ("jwt2", "jwt2")] {
            self.setup.files.insert(name, text.to_owned());
        }
        self.setup.config = self.file("AWS_CONFIG_FILE", ".aws/config", ".aws/c");
        self.setup.credentials =
            self.file("AWS_SHARED_CREDENTIALS_FILE", ".aws/credentials", ".aws/k");
        let slips =
            [Slip::ByteOrderMark, Slip::Utf16, Slip::CommentAfterValue, Slip::RepeatedHeading];
        self.setup.slip = self.one_in(12).then(|| self.random.pick(&slips));
    }

    fn file(
        &mut self,
        variable: &'static str,
        usual: &'static str,
        moved: &'static str,
    ) -> ProfileFile {
        let mut path = usual;
        if self.one_in(4) {
            path = moved;
            let folder = self.random.pick(&["@HOME/.aws", "~/.aws", "$FOLDER", "${HOME}/.aws"]);
            self.setup.variables.insert(variable, moved.replace(".aws", folder));
        }
        ProfileFile { path, is_folder: self.one_in(3), ..ProfileFile::default() }
    }

    fn environment(&mut self, [default, second, third]: [&'static str; 3]) {
        if self.one_in(4) {
            self.maybe_set(1, "AWS_ACCESS_KEY_ID", &["environment"]);
            self.maybe_set(1, "AWS_SECRET_ACCESS_KEY", &["environment-secret"]);
        }
        self.maybe_set(60, "AWS_ACCESS_KEY_ID", &["lone", ""]);
        self.maybe_set(60, "AWS_SECRET_ACCESS_KEY", &["lone", ""]);
        self.maybe_set(3, "AWS_SESSION_TOKEN", &["session", ""]);
        self.maybe_set(6, "AWS_SECURITY_TOKEN", &["security", ""]);
        self.maybe_set(
            2,
            "AWS_PROFILE",
            &[default, second, second, second, third, third, "typo", ""],
        );
        self.maybe_set(5, "AWS_DEFAULT_PROFILE", &[second, third]);
        self.setup.chosen = self.one_in(6).then(|| self.random.pick(&[default, second, third]));

        let role = format!("{ROLE}environment");
        if self.one_in(6) {
            self.maybe_set(1, "AWS_WEB_IDENTITY_TOKEN_FILE", &["@HOME/jwt1"]);
            self.maybe_set(1, "AWS_ROLE_ARN", &[&role]);
        }
        self.maybe_set(5, "AWS_ROLE_ARN", &[&role]);
        self.maybe_set(3, "AWS_CONTAINER_CREDENTIALS_FULL_URI", &["@MOCK/container"]);
        self.maybe_set(3, "AWS_CONTAINER_AUTHORIZATION_TOKEN", &["variable"]);
        self.maybe_set(3, "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", &["@HOME/jwt2"]);
        self.maybe_set(8, "AWS_EC2_METADATA_DISABLED", &["true", "TRUE", "false"]);

        self.maybe_set(8, "AWS_REGION", &["us-west-1", ""]);
        self.maybe_set(4, "AWS_DEFAULT_REGION", &["us-west-2", "cn-north-1"]);
        self.maybe_set(8, "AWS_ENDPOINT_URL", &["http://127.0.0.1:1", "http://127.0.0.1:1", ""]);
        self.maybe_set(8, "AWS_ENDPOINT_URL_CLOUDWATCH_LOGS", &["http://127.0.0.1:2"]);
    }

    fn profile(&mut self, number: usize, name: &'static str, names: [&'static str; 3]) {
        let mut config = self.location(number);
        let mut credentials = Settings::new();
        for (settings, file, count) in [(&mut config, "config", 5), (&mut credentials, "shared", 3)]
        {
            self.keys(settings, &format!("{file}{number}"), count);
        }
        // Any setting may stand in the credentials file.
        let settings = if self.one_in(5) { &mut credentials } else { &mut config };
        if self.one_in(4) {
            self.process(settings, number);
        }
        if self.one_in(3) {
            self.role(settings, number, names);
        } else if self.one_in(8) {
            settings.insert("web_identity_token_file", "@HOME/jwt2".to_owned());
        } else if self.one_in(20) {
            settings.insert("source_profile", "default".to_owned());
        }
        for (file, settings) in
            [(&mut self.setup.config, config), (&mut self.setup.credentials, credentials)]
        {
            if !settings.is_empty() {
                file.profiles.insert(name, settings);
            }
        }
    }

    fn location(&mut self, number: usize) -> Settings {
        let mut settings = Settings::new();
        for (count, key, value) in [
            (2, "region", format!("eu-west-{}", number + 1)),
            (4, "endpoint_url", format!("http://127.0.0.1:1{number}")),
            (6, "services", "local".to_owned()),
            (1, "output", "json".to_owned()),
        ] {
            if self.one_in(count) {
                settings.insert(key, value);
            }
        }
        settings
    }

    fn keys(&mut self, settings: &mut Settings, place: &str, count: u64) {
        let has_pair = self.one_in(count);
        for (is_set, key, suffix) in [
            (has_pair || self.one_in(60), "aws_access_key_id", ""),
            (has_pair || self.one_in(60), "aws_secret_access_key", "-secret"),
            (self.one_in(3), "aws_session_token", "-session"),
            (self.one_in(8), "aws_security_token", "-security"),
        ] {
            if is_set {
                settings.insert(key, format!("{place}{suffix}"));
            }
        }
    }

    fn process(&mut self, settings: &mut Settings, number: usize) {
        let arguments = self.random.pick(&[
            "",
            " 'a #b'",
            " \"a ;b\" c",
            "\n      --role a\n      name=b",
            " $TEAM",
        ]);
        settings.insert("credential_process", format!("/bin/sh @HOME/helper {number}{arguments}"));
        if self.one_in(3) {
            settings.insert("sso_session", "company".to_owned());
        }
    }

    fn role(&mut self, settings: &mut Settings, number: usize, names: [&'static str; 3]) {
        settings.insert("role_arn", format!("{ROLE}role{number}"));
        let sources = ["Environment", "EcsContainer", "Ec2InstanceMetadata"];
        let usual = self.random.pick(&[0, 0, 0, 1, 2]);
        for (index, (key, value)) in [
            ("source_profile", self.random.pick(&names)),
            ("credential_source", self.random.pick(&sources)),
            ("web_identity_token_file", "@HOME/jwt2"),
        ]
        .into_iter()
        .enumerate()
        {
            if index == usual || self.one_in(25) {
                settings.insert(key, value.to_owned());
            }
        }
        if self.one_in(3) {
            settings.insert("external_id", format!("external{number}"));
        }
        if self.one_in(4) {
            settings
                .insert("duration_seconds", self.random.pick(&["900", "3600", "1h"]).to_owned());
        }
    }

    fn other_sections(&mut self) {
        let mut preamble = "[services local]\ncloudwatch_logs =\n  endpoint_url = http://127.0.0.1:3\n\
            [sso-session company]\nsso_region = us-east-1\nsso_start_url = https://example.invalid\n"
            .to_owned();
        if self.one_in(10) {
            preamble += "[DEFAULT]\nregion = ap-south-1\n";
        }
        self.setup.config.preamble = preamble;
    }

    fn legacy_files(&mut self) {
        if self.one_in(10) {
            let text = self.random.pick(&[
                "[Credentials]\naws_access_key_id = boto\naws_secret_access_key = s\n",
                "[Credentials]\ngs_access_key_id = google\n",
            ]);
            self.setup.files.insert(".boto", text.to_owned());
        }
        if self.one_in(20) {
            self.setup.files.insert("ec2", "AWSAccessKeyId=ec2\nAWSSecretKey=s\n".to_owned());
            self.maybe_set(1, "AWS_CREDENTIAL_FILE", &["~/ec2"]);
        }
    }
}
