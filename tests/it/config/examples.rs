//! `request` and `upload` under a profile, and with `s3://`.

use super::*;
use crate::support::{process::*, server::*};

#[tokio::test]
async fn a_profile_gives_the_keys_the_region_and_the_endpoint() {
    let server = S3::start(None).await;
    let file = file_of("data");
    let profile = format!(
        "[profile work]\naws_access_key_id={KEY_ID}\naws_secret_access_key={SECRET}\nendpoint_url=http://{}",
        server.address
    );
    let machine = Machine::new(&[]).with_config(&profile);
    let under_profile = async |name: &str, args: &[&str]| {
        let mut command = example(name, &["--profile", "work"]);
        run(command
            .args(args)
            .env("HOME", machine.home.path())
            .env("AWS_SECRET_ACCESS_KEY", "wrong")
            .env_remove("AWS_REGION"))
        .await
    };
    under_profile("upload", &[path(&file), "s3://bucket/50% a+b?#"]).await.text();
    assert_eq!(server.stored("50% a+b?#").unwrap(), "data");
    assert_eq!(under_profile("request", &["s3://bucket/50% a+b?#"]).await.text(), "data");
    under_profile("upload", &[path(&file), "s3://bucket"]).await.text();
    assert!(server.stored(file.path().file_name().unwrap().to_str().unwrap()).is_some());

    run(&mut example("upload", &["--profile", "typo", path(&file), "s3://bucket/key"]))
        .await
        .failed_with("`typo` is not in");
    run(&mut example("request", &["s3:///key"])).await.failed_with("bucket's name");
}

#[tokio::test]
async fn on_aws_a_bucket_is_in_the_host_unless_its_name_has_dots() {
    for (args, start) in [
        (&["s3://b/a b"][..], "https://b.s3.eu-west-1.amazonaws.com/a%20b?"),
        (&["s3://a.b/k"], "https://s3.eu-west-1.amazonaws.com/a.b/k?"),
        (&["--region", "cn-north-1", "s3://b/k"], "https://b.s3.cn-north-1.amazonaws.com.cn/k?"),
        (
            &["s3://b--euw1-az1--x-s3/k"],
            "https://b--euw1-az1--x-s3.s3express-euw1-az1.eu-west-1.amazonaws.com/k?",
        ),
    ] {
        let ran =
            run(example("request", &["--presign", "60"]).args(args).env("AWS_REGION", "eu-west-1"))
                .await;
        assert!(ran.text().starts_with(start), "{}", ran.text());
    }
}
