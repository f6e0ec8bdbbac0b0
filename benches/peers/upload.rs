//! The `upload` example beside aws-sdk-s3 and curl: a 2 GiB file to a loopback sink.
//!
//! Each is a process of its own. The sink shares the machine's cores, but its CPU is not counted.

#[path = "../common/mod.rs"]
mod common;
mod sink;

use std::{
    env, fs,
    io::Write,
    path::Path,
    process::{Command, Stdio},
    time::Instant,
};

use aws_sdk_s3::{
    config::{Credentials, Region, StalledStreamProtectionConfig},
    primitives::ByteStream,
    types::ChecksumAlgorithm,
};
use common::*;
use crc_fast::{CrcAlgorithm, Digest};

const LEN: usize = 2048 * MIB;
const ROUNDS: usize = 7;

fn main() {
    if let [_, mode, file, endpoint] = &env::args().collect::<Vec<_>>()[..]
        && mode == "sdk"
    {
        return tokio::runtime::Runtime::new().unwrap().block_on(sdk_upload(file, endpoint));
    }

    let (mut file, block, mut crc) = (
        tempfile::NamedTempFile::new().unwrap(),
        noise(MIB),
        Digest::new(CrcAlgorithm::Crc32IsoHdlc),
    );
    for _ in 0..LEN / MIB {
        file.write_all(&block).unwrap();
        crc.update(&block);
    }
    file.as_file().sync_all().unwrap();
    let path = file.path().to_str().unwrap();
    let example = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("release/examples/upload");
    let commands = |endpoint: &str| {
        let url = format!("{endpoint}/bucket/key");
        let mut commands =
            [example.clone(), env::current_exe().unwrap(), "curl".into()].map(Command::new);
        commands[0].args(["--checksum", "crc32", path, &url]);
        commands[1].args(["sdk", path, endpoint]);
        commands[2].args([
            "--silent",
            "--fail",
            "--noproxy",
            "*",
            "-H",
            "Expect:",
            "-T",
            path,
            &url,
        ]);
        commands
    };

    let trailer = format!(
        "x-amz-checksum-crc32:{}",
        aws_smithy_types::base64::encode((crc.finalize() as u32).to_be_bytes())
    );
    for command in &mut commands(&sink::verifying(LEN, trailer))[..2] {
        run(command);
    }

    let (mut commands, mut samples) = (commands(&sink::discarding()), [const { Vec::new() }; 3]);
    for _ in 0..ROUNDS {
        commands
            .iter_mut()
            .zip(&mut samples)
            .for_each(|(command, samples)| samples.push(run(command)));
    }
    let mut report = Report::new("upload");
    for (column, work) in
        ["Upload a 2 GiB file", "Upload a 2 GiB file, CPU time"].into_iter().enumerate()
    {
        let [ours, sdk, curl] = samples.each_mut().map(|samples| {
            samples.sort_by(|a, b| a[column].total_cmp(&b[column]));
            samples[ROUNDS / 2][column]
        });
        report.row(work, None, ours, "aws-sdk-s3", sdk);
        report.row(work, None, ours, "limit: unsigned curl", curl);
    }
}

/// Returns the seconds that passed, and the seconds of CPU.
fn run(command: &mut Command) -> [f64; 2] {
    let children_cpu = || {
        let stat = fs::read_to_string("/proc/self/stat").unwrap();
        let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
        fields.skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap() / 100.0).sum::<f64>()
    };
    command.env_clear().envs(env::vars().filter(|(name, _)| name == "PATH")).stdout(Stdio::null());
    command.envs([
        ("AWS_ACCESS_KEY_ID", KEY_ID),
        ("AWS_SECRET_ACCESS_KEY", SECRET),
        ("AWS_EC2_METADATA_DISABLED", "true"),
    ]);
    let (cpu, began) = (children_cpu(), Instant::now());
    assert!(command.status().unwrap().success(), "{command:?}");
    [began.elapsed().as_secs_f64(), children_cpu() - cpu]
}

async fn sdk_upload(file: &str, endpoint: &str) {
    let config = aws_sdk_s3::Config::builder()
        .endpoint_url(endpoint)
        .force_path_style(true)
        .region(Region::new(REGION))
        .credentials_provider(Credentials::new(KEY_ID, SECRET, None, None, "bench"))
        .stalled_stream_protection(StalledStreamProtectionConfig::disabled());
    let body = ByteStream::read_from().path(file).buffer_size(MIB).build().await.unwrap();
    let request =
        aws_sdk_s3::Client::from_conf(config.build()).put_object().bucket("bucket").key("key");
    request.checksum_algorithm(ChecksumAlgorithm::Crc32).body(body).send().await.unwrap();
}
