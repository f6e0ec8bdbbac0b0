//! `Signer::from_host`.

use tower_sigv4::{ErrorKind, PayloadHash, Signer};

use crate::support::*;

fn fields(line: &str) -> [&str; 3] {
    line.split_whitespace().collect::<Vec<_>>().try_into().expect(line)
}

fn assert_unknown(host: &str) {
    assert_eq!(
        Signer::from_host(host).map(drop).map_err(|error| error.kind()),
        Err(ErrorKind::UnknownHost),
        "{host}"
    );
}

/// Each line is a host, its signing name and its region.
fn check(table: &str) -> usize {
    let wrong: Vec<String> = (table.lines())
        .filter_map(|line| {
            let [host, service, region] = fields(line);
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

/// Hosts that botocore signs for and we refuse: pieces of `^HOST`, and the reason.
const REFUSED: &[(&[&str], &str)] = &[
    (&["^maps.geo.", "^maps.geo-fips."], "signed as both `geo` and `geo-maps`"),
    (&["^places.geo.", "^places.geo-fips."], "signed as both `geo` and `geo-places`"),
    (&["^routes.geo.", "^routes.geo-fips."], "signed as both `geo` and `geo-routes`"),
    (
        &["^importexport.", "^importexport-fips."],
        "a SigV2 service whose label has two signing names",
    ),
    (&["^localhost"], "the AppConfig agent, signed for whichever region the client has"),
    (&[".aws-global."], "a pseudo-region where the region belongs"),
];

/// Commercial hosts that botocore also falls back on in GovCloud, and then signs for
/// `us-gov-west-1`. They stay with `us-east-1`, the region of the partition that they are in.
const BORROWED_BY_GOVCLOUD: &[&str] = &[
    "budgets.amazonaws.com",
    "budgets-fips.amazonaws.com",
    "budgets-fips.api.aws",
    "cloudfront.amazonaws.com",
    "cloudfront-fips.amazonaws.com",
];

/// Global services for which botocore contradicts itself away from their home region: the host
/// comes from the endpoint rules and names the client's region, but the signature comes from its
/// older data and names the home region. We follow the rules, and so the host.
const SIGNED_FOR_HOME: &[&str] =
    &["billingconductor", "chime", "health", "savingsplans", "shield", "waf"];

/// Returns the entry above that allows `found` where botocore signs as `service` in `region`.
fn exception(
    host: &str,
    service: &str,
    region: &str,
    found: Option<&Signer>,
) -> Option<&'static str> {
    let Some(signer) = found else {
        let mut pieces = REFUSED.iter().flat_map(|(pieces, _)| *pieces).copied();
        return pieces.find(|piece| format!("^{host}").contains(piece));
    };
    let (listed, key) = match (region, signer.region()) {
        _ if signer.service() != service => return None,
        ("us-gov-west-1", "us-east-1") => (BORROWED_BY_GOVCLOUD, host),
        (_, ours) if host.split('.').nth(1) == Some(ours) => (SIGNED_FOR_HOME, service),
        _ => return None,
    };
    listed.iter().copied().find(|&entry| entry == key)
}

#[test]
#[ignore = "needs the output of `.ci/hosts.py` in the file SIGV4_ENDPOINT_CASES"]
fn every_host_that_botocore_signs_for() {
    let path = std::env::var_os("SIGV4_ENDPOINT_CASES").expect("set SIGV4_ENDPOINT_CASES");
    let cases = std::fs::read_to_string(path).unwrap();
    let refused = REFUSED.iter().flat_map(|(pieces, _)| *pieces);
    let mut unused: Vec<_> = refused.chain(BORROWED_BY_GOVCLOUD).chain(SIGNED_FOR_HOME).collect();
    let mut rest = String::new();
    for line in cases.lines() {
        let [host, service, region] = fields(line);
        let found = Signer::from_host(host).ok();
        let agrees = found.as_ref().is_some_and(|s| (s.service(), s.region()) == (service, region));
        match exception(host, service, region, found.as_ref()).filter(|_| !agrees) {
            Some(entry) => unused.retain(|&&other| other != entry),
            None => rest.extend([line, "\n"]),
        }
    }
    assert!(check(&rest) > 15_000);
    assert!(unused.is_empty(), "exceptions that no host needs: {unused:?}");
}

#[test]
fn hosts_that_depend_on_the_operation_or_its_resource() {
    check(
        "acm.eu-west-1.amazonaws.com                                      acm eu-west-1
        acm-acme.eu-west-1.api.aws                                        acm eu-west-1
        abcde.veo.endpoint.events.amazonaws.com                           events *
        abc123.456def.endpoints.email.amazonaws.com                       ses *
        123456789012.cloudfront-kvs.global.api.aws                        cloudfront-keyvaluestore *
        123456789012.ddb.eu-west-1.amazonaws.com                          dynamodb eu-west-1
        123456789012.data-kinesis-fips.us-east-2.amazonaws.com            kinesis us-east-2
        neptune-graph.eu-west-1.amazonaws.com                             neptune-graph eu-west-1
        g-a1b2c3.eu-west-1.neptune-graph.amazonaws.com                    neptune-graph eu-west-1
        g-a1b2c3.neptune-graph.eu-west-1.on.aws                           neptune-graph eu-west-1
        runtime-fips.sagemaker.us-east-1.amazonaws.com                    sagemaker us-east-1",
    );
}

#[test]
fn hosts_of_databases_pipelines_and_gateways() {
    check(
        "a1b2c3.dsql.us-east-1.on.aws                                     dsql us-east-1
        a1b2c3.dsql-fnh4.us-east-1.on.aws                                 dsql us-east-1
        vpce-0a1b-c2d3.dsql-fnh4.us-east-1.vpce.amazonaws.com             dsql us-east-1
        logs-a1b2c3.us-west-2.osis.amazonaws.com                          osis us-west-2
        a1b2c3.us-east-1.aoss-fips.amazonaws.com                          aoss us-east-1
        a1b2c3.aoss-fips.us-east-1.on.aws                                 aoss us-east-1
        shop-a1b2c3.gateway.bedrock-agentcore.us-west-2.amazonaws.com     bedrock-agentcore us-west-2
        db.a1b2c3.rds.cn-north-1.amazonaws.com.cn:3306                    rds-db cn-north-1
        db.cluster-a1b2c3.cn-north-1.rds.amazonaws.com.cn                 rds-db cn-north-1
        db.a1b2c3.neptune.cn-northwest-1.amazonaws.com.cn                 neptune-db cn-northwest-1
        rds.cn-north-1.amazonaws.com.cn                                   rds cn-north-1
        vpce-0a1b-c2d3.rds.cn-north-1.vpce.amazonaws.com.cn               rds cn-north-1",
    );
}

#[test]
fn a_near_miss_of_a_resources_host_is_an_error() {
    let too_long = format!("{}s3.amazonaws.com", "a.".repeat(120));
    let hosts = "endpoint.events.amazonaws.com .endpoint.events.amazonaws.com a..endpoint.events.amazonaws.com \
        abcde.veo.endpoint.events.example.com us-east-1.osis.amazonaws.com a1b2c3.us-east-1.osis.example.com \
        a1b2c3.us-east-1.es dsql-new.us-east-1.amazonaws.com a1b2c3.bedrock-agentcore.us-east-1.amazonaws.com \
        db.a1b2c3.rds.us-east-1.amazonaws.com neptune.cn-north-1.amazonaws.com.cn a1b2c3.sqs.us-east-1.amazonaws.com";
    for host in hosts.split(' ').chain([&*too_long]) {
        assert_unknown(host);
    }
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
    let signer = Signer::from_host("a.mrap.accesspoint.s3-global.amazonaws.com").unwrap();
    let mut request = get(URL);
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
        assert_unknown(host);
    }
}
