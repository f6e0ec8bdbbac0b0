//! A Ceph that is slow to complete. It holds up the whole server, so it runs alone.

use std::{env, time::Duration};

use http::Request;
use tokio::{io::AsyncWriteExt, process::Command, time::sleep};
use tower::Layer;
use tower_sigv4::Uploader;

use super::{Bucket, assert_ok, send};
use crate::support::{MIB, noise, server::http_client};

async fn admin(command: &str) {
    let config = env::var("SIGV4_CEPH_CONF").expect("set SIGV4_CEPH_CONF");
    let mut words = command.split(' ');
    let mut command = Command::new(words.next().unwrap());
    let output = command.args(words).args(["--conf", &config]).output().await.unwrap();
    assert!(output.status.success(), "{output:?}");
}

/// With one disk, writes to the buckets' index wait while it asks for two copies.
async fn set_index(setting: &str) {
    admin(&format!("ceph osd pool set default.rgw.buckets.index {setting}")).await;
}

#[tokio::test]
#[ignore = "needs a throw-away Ceph with one OSD, whose ceph.conf is in SIGV4_CEPH_CONF"]
async fn an_object_whose_slow_completion_loses_its_connection_outlives_garbage_collection() {
    let bucket = Bucket::create().await;
    let data = noise(10 * MIB);
    let (mut uplink, url) = bucket.uplink("key").await;
    set_index("size 2").await;
    set_index("min_size 1").await;

    // A writer completes only when it is told to.
    let uploader =
        Uploader::new(bucket.layer.layer(http_client())).with_part_size(5 * MIB as u64).unwrap();
    let (sender, receiver) = tokio::sync::oneshot::channel();
    let upload = uploader.upload_writer(url).on_upload_id(|id| sender.send(id.to_owned()).unwrap());
    let mut writer = upload.open().unwrap();
    writer.write_all(&data).await.unwrap();
    let listing = format!("{}?uploadId={}", bucket.url("key"), receiver.await.unwrap());
    loop {
        let parts =
            assert_ok(send(&bucket.layer, Request::get(&listing).body("".into()).unwrap()).await);
        if str::from_utf8(parts.body()).unwrap().matches("<Part>").count() == 2 {
            break;
        }
        sleep(Duration::from_millis(100)).await;
    }
    set_index("min_size 2").await;
    sleep(Duration::from_secs(3)).await;

    let finishing = tokio::spawn(writer.finish());
    sleep(Duration::from_secs(1)).await;
    uplink.outage(Duration::ZERO).await;
    sleep(Duration::from_secs(5)).await;
    assert!(!finishing.is_finished(), "the completion was not slow");
    set_index("min_size 1").await;
    finishing.await.unwrap().unwrap();

    admin("radosgw-admin gc process --include-all").await;
    assert!(bucket.read("key").await.unwrap() == data);
}
