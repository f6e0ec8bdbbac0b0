//! `Signer::from_host`.

use tower_sigv4::{ErrorKind, PayloadHash, Signer};

use crate::support::*;

/// Each line is a host, its signing name and its region.
fn check(table: &str) -> usize {
    let wrong: Vec<String> = (table.lines())
        .filter_map(|line| {
            let [host, service, region] = line.split_whitespace().collect::<Vec<_>>()[..] else {
                panic!("{line}")
            };
            let found = Signer::from_host(host)
                .map(|signer| (signer.service().to_owned(), signer.region().to_owned()));
            (found.as_ref().ok() != Some(&(service.to_owned(), region.to_owned())))
                .then(|| format!("{line}: {found:?}"))
        })
        .collect();
    assert!(
        wrong.is_empty(),
        "{} wrong:\n{}",
        wrong.len(),
        wrong[..wrong.len().min(40)].join("\n")
    );
    table.lines().count()
}

#[test]
#[ignore = "needs the output of `.ci/endpoints.py cases` in the file SIGV4_ENDPOINT_CASES"]
fn every_host_in_awss_endpoint_rules() {
    let path = std::env::var_os("SIGV4_ENDPOINT_CASES").expect("set SIGV4_ENDPOINT_CASES");
    assert!(check(&std::fs::read_to_string(path).unwrap()) > 20_000);
}

/// The endpoint rules do not list a resource's own host, so those are from the services' guides.
#[test]
fn each_shape_of_host() {
    check(
        "sqs.eu-west-1.amazonaws.com                                      sqs eu-west-1
        SQS.eu-west-1.AmazonAWS.com.:443                                  sqs eu-west-1
        iam.amazonaws.com                                                 iam us-east-1
        iam.us-gov.amazonaws.com                                          iam us-gov-west-1
        route53.amazonaws.com.cn                                          route53 cn-northwest-1
        kms-fips.us-gov-east-1.api.aws                                    kms us-gov-east-1
        ec2.cn-north-1.api.amazonwebservices.com.cn                       ec2 cn-north-1
        bedrock-runtime.us-west-2.amazonaws.com                           bedrock us-west-2
        email.us-east-1.amazonaws.com                                     ses us-east-1
        runtime.sagemaker.us-east-1.amazonaws.com                         sagemaker us-east-1
        transcribestreaming.us-east-1.amazonaws.com:8443                  transcribe us-east-1
        vpce-0a1b-c2d3.bedrock-runtime.us-east-1.vpce.amazonaws.com       bedrock us-east-1
        vpce-0a1b-c2d3-us-east-1a.api.ecr.us-east-1.vpce.amazonaws.com    ecr us-east-1
        my.bucket.vpce-0a1b-c2d3.s3.eu-west-1.vpce.amazonaws.com          s3 eu-west-1
        s3.amazonaws.com                                                  s3 us-east-1
        eu-west-1.s3.amazonaws.com                                        s3 us-east-1
        sqs.us-west-1.s3.eu-west-1.amazonaws.com                          s3 eu-west-1
        my-fips.bucket.s3-fips.dualstack.us-east-2.amazonaws.com          s3 us-east-2
        bucket.s3-ap-southeast-2.amazonaws.com                            s3 ap-southeast-2
        s3-fips-us-gov-west-1.amazonaws.com                               s3 us-gov-west-1
        bucket.s3-external-1.amazonaws.com                                s3 us-east-1
        name-123456789012.s3-accesspoint.us-west-2.amazonaws.com          s3 us-west-2
        name-123456789012.s3-object-lambda.us-west-2.amazonaws.com        s3-object-lambda us-west-2
        b--usw2-az1--x-s3.s3express-usw2-az1.us-west-2.amazonaws.com      s3express us-west-2
        mfzwi23gnjvgw.mrap.accesspoint.s3-global.amazonaws.com            s3 *
        a1b2c3.execute-api.ap-south-1.amazonaws.com                       execute-api ap-south-1
        a1b2c3-vpce-0a1b.execute-api.ap-south-1.amazonaws.com             execute-api ap-south-1
        a1b2c3.lambda-url.eu-north-1.on.aws                               lambda eu-north-1
        search-logs-a1b2c3.us-east-1.es.amazonaws.com                     es us-east-1
        vpc-logs-a1b2c3.cn-north-1.es.amazonaws.com.cn                    es cn-north-1
        search-logs-a1b2c3.aos.us-east-1.on.aws                           es us-east-1
        a1b2c3.us-east-1.aoss.amazonaws.com                               aoss us-east-1
        svc-0a1b.7d67968.vpc-lattice-svcs.us-west-2.on.aws                vpc-lattice-svcs us-west-2
        db.a1b2c3.us-east-1.rds.amazonaws.com:5432                        rds-db us-east-1",
    );
}

#[test]
fn a_multi_region_access_point_selects_sigv4a() {
    let (signer, mut request) =
        (Signer::from_host("a.mrap.accesspoint.s3-global.amazonaws.com").unwrap(), get(URL));
    signer.sign(&mut request, PayloadHash::EMPTY, &credentials(), time()).unwrap();
    assert!(header(&request, "authorization").starts_with("AWS4-ECDSA-P256-SHA256 "));
}

#[test]
fn a_host_that_does_not_tell_is_an_error() {
    let hosts = "localhost 127.0.0.1:9000 [::1] amazonaws.com .amazonaws.com us-east-1.amazonaws.com sqs.amazonaws.com \
        s3.us-east-1.amazonaws.com.example.com s3.us-east-1.notamazonaws.com https://s3.amazonaws.com/ s3..amazonaws.com \
        bucket.s3-accelerate.amazonaws.com bucket.s3-accelerate.dualstack.amazonaws.com bucket.s3.amazonaws.com.cn \
        bucket.s3-website-us-east-1.amazonaws.com bucket.s3-website.us-east-2.amazonaws.com d111111abcdef8.cloudfront.net \
        my-lb-123.us-east-1.elb.amazonaws.com ec2-1-2-3-4.us-west-2.compute.amazonaws.com no-such-service.us-east-1.amazonaws.com \
        vpce-0a1b.vpce-svc-0c2d.us-east-1.vpce.amazonaws.com a1b2c3-ats.iot.us-east-1.amazonaws.com maps.geo.us-east-1.amazonaws.com";
    for host in hosts.split(' ').chain([""]) {
        assert_eq!(
            Signer::from_host(host).map(drop).map_err(|error| error.kind()),
            Err(ErrorKind::UnknownHost),
            "{host}"
        );
    }
}
