//! Files that change while a program runs. Every other source would give credentials if asked.

use tower_sigv4::SigV4Layer;

use super::*;

const FILES: [&str; 4] = [".aws/config", ".aws/credentials", ".boto", "token"];

/// What `FILES` hold, and whom that signs as. `#` stands for the number of the latest rotation.
const SETUPS: [([&str; 4], &str); 6] = [
    (["", "[default]\n{user#}", "", ""], "user#"),
    (["[default]\n{old}", "[default]\n{user#}[other]\n{other}", "", ""], "user#"),
    (["[default]\n{user#}", "[other]\n{other}", "[Credentials]\n{old}", ""], "user#"),
    (["", "", "[Credentials]\n{user#}", ""], "user#"),
    (
        [
            "[default]\nsource_profile=base\nrole_arn=admin-readonly\n",
            "[default]\n{old}[base]\n{user#}",
            "",
            "",
        ],
        "admin-readonly.user#",
    ),
    (["[default]\nweb_identity_token_file=$HOME/token\nrole_arn=web\n", "", "", "jwt#"], "web"),
];

/// A role's key is named after the role and whoever assumed it.
fn server(request: &Request<Bytes>) -> Option<Response<String>> {
    let Some(role) = form(request, "RoleArn") else { return aws(request) };
    let id = match request.headers().contains_key("authorization") {
        true => format!("{role}.{}", key_id(request)),
        false => role,
    };
    Some(status(200, &xml_keys(&id, "").replace("<Expiration></Expiration>", "")))
}

fn key_id<B>(request: &Request<B>) -> &str {
    authorization(request, "Credential").split('/').next().unwrap()
}

fn text(machine: &Machine, template: &str, rotation: u32) -> String {
    let text = template.replace("$HOME", machine.home.path().to_str().unwrap());
    let text = text.replace('{', "aws_access_key_id = ");
    text.replace('}', "\naws_secret_access_key = secret\n").replace('#', &rotation.to_string())
}

fn remove(machine: &Machine, name: &str) {
    let path = machine.home.path().join(name);
    if path.is_dir() {
        fs::remove_dir(path).unwrap();
    } else if path.exists() {
        fs::remove_file(path).unwrap();
    }
}

fn restore(machine: &Machine, templates: [&str; 4], rotation: u32) {
    for (name, template) in FILES.into_iter().zip(templates) {
        remove(machine, name);
        machine.write(name, text(machine, template, rotation));
    }
}

fn damage(machine: &Machine, name: &str, whole: &str, random: &mut Random) {
    remove(machine, name);
    let cut = random.below(whole.len() as u64 + 1) as usize;
    match random.below(7) {
        0 => {}
        1 => machine.write(name, ""),
        2 => fs::create_dir(machine.home.path().join(name)).unwrap(),
        3 => machine.write(name, noise(100)),
        4 => machine.write(name, vec![0; whole.len()]),
        _ => machine.write(name, &whole[..cut]),
    }
}

#[tokio::test(start_paused = true)]
async fn the_identity_never_changes_however_the_files_are_damaged() {
    let mut failed_refreshes = 0;
    for seed in 0..60 {
        let mut random = Random::new(seed);
        let (templates, identity) = SETUPS[seed as usize % SETUPS.len()];
        let container = random.pick(&["", "/keys"]);
        let machine =
            Machine::new(&[("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", container)]).serving(server);
        let mut rotation = 0;
        restore(&machine, templates, rotation);
        let config = machine.load().unwrap();
        let layer = SigV4Layer::by_host(config.clone());
        let signer = async || key_id(&signed(&layer, get(URL)).await.unwrap()).to_owned();
        let is_own = |id: &str, latest: u32| {
            (0..=latest).any(|number| id == identity.replace('#', &number.to_string()))
        };
        assert!(is_own(&signer().await, 0), "seed {seed}");

        for _ in 0..20 {
            rotation += random.below(2) as u32;
            restore(&machine, templates, rotation);
            for (name, template) in FILES.into_iter().zip(templates) {
                if random.below(2) == 0 {
                    damage(&machine, name, &text(&machine, template, rotation), &mut random);
                }
            }
            match config.credentials().await {
                Ok(found) => assert!(is_own(found.access_key_id(), rotation), "{seed}: {found:?}"),
                Err(_) => failed_refreshes += 1,
            }
            tokio::time::sleep(random.pick(&[1, 16, 60]) * MINUTE).await;
            let id = signer().await;
            assert!(is_own(&id, rotation), "seed {seed}: {id}");
        }

        restore(&machine, templates, rotation + 1);
        for _ in 0..20 {
            tokio::time::sleep(MINUTE).await;
            signer().await;
        }
        assert_eq!(signer().await, identity.replace('#', &(rotation + 1).to_string()), "{seed}");
        assert!(machine.take().iter().all(|call| call.method() == "POST"), "seed {seed}");
    }
    assert!(failed_refreshes > 300, "{failed_refreshes}");
}

#[tokio::test]
async fn a_file_that_is_emptied_just_after_loading_is_a_failure_too() {
    for (templates, identity) in SETUPS {
        for name in &FILES[..3] {
            let machine = Machine::new(&[]).serving(server);
            restore(&machine, templates, 0);
            let config = machine.load().unwrap();
            let expected = identity.replace('#', "0");
            machine.write(name, "");
            if let Ok(found) = config.credentials().await {
                assert_eq!(found.access_key_id(), expected);
            }
            restore(&machine, templates, 0);
            assert_eq!(config.credentials().await.unwrap().access_key_id(), expected);
        }
    }
}

#[tokio::test]
async fn a_file_that_appears_counts_only_until_there_have_been_credentials() {
    let machine = Machine::new(&[]);
    let used = machine.load().unwrap();
    let unused = machine.load().unwrap();
    assert_eq!(used.credentials().await.unwrap().access_key_id(), "instance");
    restore(&machine, SETUPS[0].0, 0);
    assert_eq!(used.credentials().await.unwrap().access_key_id(), "instance");
    assert_eq!(unused.credentials().await.unwrap().access_key_id(), "user0");
}

#[cfg(unix)]
#[tokio::test]
async fn the_aws_cli_is_not_run_on_a_profile_that_has_lost_its_sign_in() {
    let profile = "[default]\nsso_session=s\nsso_account_id=1\nsso_role_name=AdminReadOnly";
    let machine = Machine::new(&[]).with_config(profile);
    machine.install("aws", &format!("echo '{}'", json_keys("cli", LATER)));
    let config = machine.load().unwrap();
    config.credentials().await.unwrap();
    for length in 0..=profile.len() {
        machine.write(".aws/config", &profile[..length]);
        assert_eq!(config.credentials().await.is_ok(), length == profile.len());
    }
}
