//! The `upload` example beside AWS's transfer manager, aws-sdk-s3 and curl: a 2 GiB file to a
//! loopback sink.
//!
//! Each is a process of its own. The sink shares the machine's cores, but its CPU is not counted.
//! `UPLOAD_BASELINE` can name another build of the example, to run beside ours.

#[path = "../common/mod.rs"]
mod common;
mod process;
#[allow(dead_code, reason = "the `workloads` benchmark uses the rest")]
mod sink;

use std::{
    env, fs,
    io::Write,
    path::{Path, PathBuf},
    process::Command,
};

use aws_sdk_s3::{primitives::ByteStream, types::ChecksumAlgorithm};
use aws_sdk_s3_transfer_manager as manager;
use common::*;
use crc_fast::{CrcAlgorithm, Digest};
use process::*;
use sink::Conditions;

const LEN: usize = 2048 * MIB;
const UNSIGNED: &[&str] = &["--unsigned", "--checksum", "crc64nvme"];
const ONE_PUT: &[&str] = &["--part-size", "2147483648", "--checksum", "crc32"];

/// A file, and a sink to send it to.
struct Bench {
    file: PathBuf,
    target: Target,
}

fn main() {
    if let [_, peer, file] = &env::args().collect::<Vec<_>>()[..]
        && peer.starts_with("aws-")
    {
        return run_peer(peer, file);
    }

    let (folder, block, mut crc) =
        (tempfile::tempdir().unwrap(), noise(MIB), Digest::new(CrcAlgorithm::Crc32IsoHdlc));
    let mut file = fs::File::create(folder.path().join("file")).unwrap();
    for _ in 0..LEN / MIB {
        file.write_all(&block).unwrap();
        crc.update(&block);
    }
    file.sync_all().unwrap();
    let (tls, certificate) = sink::tls();
    fs::write(folder.path().join("roots"), certificate).unwrap();
    let to = |endpoint: String| Bench {
        file: folder.path().join("file"),
        target: Target { roots: folder.path().join("roots"), endpoint },
    };
    let mut report = Report::new("upload");

    for (name, rate, place) in
        [("held", S3_RATE, "TLS, 90 MB/s a connection"), ("free", f64::MAX, "TLS, no cap")]
    {
        if is_selected(name) {
            let bench = to(sink::discarding(tls.clone(), Conditions::without_latency(rate)));
            let [unsigned, signed, piped, theirs, limit] = race_all(
                LEN,
                [
                    &|| bench.ours(UNSIGNED),
                    &|| bench.ours(&[]),
                    &|| bench.piped(),
                    &|| bench.peer("aws-transfer-manager"),
                    &|| bench.ours(&["--unsigned"]),
                ],
            );
            for (work, ours) in [
                ("in parts, CRC64NVME", unsigned),
                ("in parts, signed", signed),
                ("from a pipe, signed", piped),
            ] {
                let work = format!("Upload {work}; {place}");
                row(&mut report, &work, ours, "aws-sdk-s3-transfer-manager", theirs);
                let (name, limit) = match ours == piped {
                    true => ("limit: our upload of the file", signed),
                    false => ("limit: no signature or checksum", limit),
                };
                report.row(&work, None, ours[0], name, limit[0]);
            }
            bench.beside_baseline(&format!("In parts, CRC64NVME; {place}"), UNSIGNED);
            bench.beside_baseline(&format!("In parts, signed; {place}"), &[]);
        }
    }

    if is_selected("start") {
        let file = folder.path().join("small");
        fs::write(&file, noise(KIB)).unwrap();
        let bench = Bench {
            file,
            ..to(sink::discarding(tls.clone(), Conditions::without_latency(S3_RATE)))
        };
        bench.beside_baseline("1 KiB, from start to exit", &[]);
    }

    let trailer = format!(
        "x-amz-checksum-crc32:{}",
        aws_smithy_types::base64::encode((crc.finalize() as u32).to_be_bytes())
    );
    for (place, tls) in
        [("TLS", tls), ("plain HTTP", None)].into_iter().filter(|_| is_selected("put"))
    {
        if tls.is_none() {
            let bench = to(sink::verifying(LEN, trailer.clone()));
            for command in [bench.ours(ONE_PUT), bench.peer("aws-sdk-s3")] {
                run(command);
            }
        }
        let (bench, work) = (
            to(sink::discarding(tls, Conditions::without_latency(f64::MAX))),
            format!("Upload in one PUT, signed; {place}, no cap"),
        );
        let [ours, sdk, curl] = race_all(
            LEN,
            [&|| bench.ours(ONE_PUT), &|| bench.peer("aws-sdk-s3"), &|| bench.curl()],
        );
        row(&mut report, &work, ours, "aws-sdk-s3", sdk);
        report.row(&work, None, ours[0], "limit: unsigned curl", curl[0]);
        bench.beside_baseline(&work, ONE_PUT);
    }
}

impl Bench {
    fn beside_baseline(&self, work: &str, args: &[&str]) {
        let Some(baseline) = env::var_os("UPLOAD_BASELINE") else { return };
        let [ours, theirs] = race_all(
            fs::metadata(&self.file).unwrap().len() as usize,
            [&|| self.ours(args), &|| self.example(Path::new(&baseline), args, &self.file)],
        );
        println!("{work}: {ours:.4?} beside the baseline's {theirs:.4?}");
    }

    fn example(&self, program: &Path, args: &[&str], file: &Path) -> Command {
        let mut command = self.target.command(program);
        command.args(args).arg(file).arg(format!("{}/bucket/key", self.target.endpoint));
        command
    }

    fn ours(&self, args: &[&str]) -> Command {
        self.example(&our_program(), args, &self.file)
    }

    /// `cat`'s CPU counts as ours.
    fn piped(&self) -> Command {
        let mut command = self.target.command("sh");
        command
            .args(["-c", r#"cat "$1" | "$0" - s3://bucket/key"#])
            .args([&our_program(), &self.file]);
        command
    }

    fn peer(&self, name: &str) -> Command {
        let mut command = self.target.command(env::current_exe().unwrap());
        command.arg(name).arg(&self.file);
        command
    }

    fn curl(&self) -> Command {
        let mut command = self.target.command("curl");
        command.args(["--silent", "--fail", "-H", "Expect:", "--cacert"]).arg(&self.target.roots);
        command.arg("-T").arg(&self.file).arg(format!("{}/bucket/key", self.target.endpoint));
        command
    }
}

fn our_program() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("release/examples/upload")
}

/// Each peer runs as it comes, but that aws-sdk-s3 reads 1 MiB at a time and adds a CRC32.
#[tokio::main]
async fn run_peer(peer: &str, file: &str) {
    if peer == "aws-sdk-s3" {
        let body = ByteStream::read_from().path(file).buffer_size(MIB).build().await.unwrap();
        let request = aws_sdk_s3::Client::new(&aws_config::load_from_env().await).put_object();
        let request =
            request.bucket("bucket").key("key").checksum_algorithm(ChecksumAlgorithm::Crc32);
        request.body(body).send().await.unwrap();
    } else {
        let client = manager::Client::new(manager::from_env().load().await);
        let upload = client.upload().bucket("bucket").key("key");
        let body = manager::io::InputStream::from_path(file).unwrap();
        upload.body(body).initiate().unwrap().join().await.unwrap();
    }
    print_peak_memory();
}
