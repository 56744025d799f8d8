use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use qcjepsen_nemeses::Topology;
use qcjepsen_nemeses::members::{Members, Standing};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use super::load::load;
use super::system::Custom;
use crate::host::log::Log;
use crate::plan::flags::TestFlags;
use crate::settings::Settings;
use crate::system::operations::Needs;
use crate::{Client, Cluster, Node, Reply, Request, System, Value};

const CLIENT: &str = "[client]\nprotocol = 'json-lines'";

fn loaded(source: &str, folder: &Path, settings: &Settings) -> Result<Custom, String> {
    load(source, &folder.join("my store.toml"), settings)
        .map(|(system, _)| system)
        .map_err(|why| why.describe("f", source))
}

/// The system, and a cluster whose addresses nobody listens on.
fn planned(source: &str, folder: &Path) -> (Custom, Cluster) {
    let system = loaded(source, folder, &Settings::default()).unwrap();
    let nodes = (1..).zip(system.nodes()).map(|(number, spec)| Node {
        ip: Ipv4Addr::new(127, 0, 0, number).into(),
        ports: (7000..).take(spec.ports).collect(),
        data_dir: folder.join(&spec.name),
        name: spec.name,
        role: spec.role,
        standby: false,
    });
    let operation_timeout = Duration::from_millis(1500);
    let client_log = Arc::new(Log::on_demand("/dev/null".into(), Instant::now()));
    let (operator_log, members) = (client_log.clone(), Arc::default());
    let nodes = nodes.collect();
    (
        system,
        Cluster {
            nodes,
            operation_timeout,
            seed: 9,
            client_log,
            operator_log,
            members,
            via: None,
            process: None,
        },
    )
}

#[test]
fn every_placeholder_is_filled_in_and_stays_one_argument() {
    let source = "designs = ['safe', 'fast']
        lists.urls = { role = 'n', each = '{name}=h://{address:peer}', separator = ' ', others = true }
        [[role]]
        name = 'n'
        ports = ['client', 'peer']
        command = ['sh', '{name} {number} {count}', '{ip} {port} {port:peer}', '{address:peer}',
                   '{peers}', '{nodes:peer}', '{urls}', '{n1.address} {w3.name}', '{data} {dir}',
                   '{design} {seed} {op-timeout}', '{{x}} $HOME;']
        [[role]]
        name = 'w'
        beside = 'n'
        command = ['sh']\n";
    let (system, cluster) = planned(&format!("{source}{CLIENT}"), Path::new("/a b"));
    let command = system.command(&cluster.nodes[1], &cluster).unwrap();
    let expected = [
        "n2 2 3",
        "127.0.0.2 7000 7001",
        "127.0.0.2:7001",
        "127.0.0.1:7000,127.0.0.3:7000",
        "127.0.0.1:7001,127.0.0.2:7001,127.0.0.3:7001",
        "n1=h://127.0.0.1:7001 n3=h://127.0.0.3:7001",
        "127.0.0.1:7000 w3",
        "/a b/n2 /a b",
        "safe 9 1.5",
        "{x} $HOME;",
    ];
    assert_eq!(command.get_args().collect::<Vec<_>>(), expected);
    assert_eq!(command.get_current_dir(), Some(Path::new("/a b")));
    assert_eq!(system.nodes()[4].beside.as_deref(), Some("n2"));
    assert_eq!(system.profile().name, "my-store");
}

#[test]
fn a_design_sets_placeholders_and_the_first_in_the_file_is_the_default() {
    let source = format!(
        "placeholders = {{ flags = [], level = 1 }}
        design.safe = {{ sync = 'at {{port}}, {{level}}' }}
        design.fast = {{ sync = false, level = 2, flags = ['-a', '{{name}} b'] }}
        [[role]]\nname = 'n'\ncommand = ['sh', '{{flags}}', '{{sync}}', '{{level}}']\n{CLIENT}"
    );
    let (_, cluster) = planned(&source, Path::new("/"));
    for (design, expected) in
        [(None, &["at 7000, 1", "1"][..]), (Some("fast"), &["-a", "n1 b", "false", "2"])]
    {
        let settings = Settings { design: design.map(Into::into), ..Settings::default() };
        let system = loaded(&source, Path::new("/"), &settings).unwrap();
        let command = system.command(&cluster.nodes[0], &cluster).unwrap();
        assert_eq!(command.get_args().collect::<Vec<_>>(), expected);
    }
}

#[test]
fn a_choice_has_its_first_value_unless_another_is_chosen_which_stays_text() {
    let source = format!(
        "choices.size = [9, 1]\n[[role]]\nname = 'n'\ncommand = ['sh', '{{size}}']\n{CLIENT}"
    );
    let (_, cluster) = planned(&source, Path::new("/"));
    for (flags, expected) in [(&[][..], "9"), (&["--choose=size={ip}"], "{ip}")] {
        let system = loaded(&source, Path::new("/"), &TestFlags::parse(flags).unwrap()).unwrap();
        let command = system.command(&cluster.nodes[0], &cluster).unwrap();
        assert_eq!(command.get_args().collect::<Vec<_>>(), [expected]);
        assert_eq!(system.profile().choices["size"], ["9", "1"]);
    }
}

#[test]
fn another_build_comes_first_and_must_hold_one_of_the_programs() {
    let build = tempfile::tempdir().unwrap();
    let source = format!("path = ['/bin']\n[[role]]\nname = 'n'\ncommand = ['sh']\n{CLIENT}");
    let settings = TestFlags::parse(["--path".as_ref(), build.path().as_os_str()]).unwrap();
    let refusal = loaded(&source, Path::new("/"), &settings).map(drop).unwrap_err();
    assert!(refusal.ends_with("holds none of its programs"), "{refusal}");
    std::os::unix::fs::symlink("/bin/sh", build.path().join("sh")).unwrap();
    let (system, cluster) =
        (loaded(&source, Path::new("/"), &settings), planned(&source, Path::new("/")).1);
    let command = system.unwrap().command(&cluster.nodes[0], &cluster).unwrap();
    assert_eq!(command.get_program(), build.path().join("sh"));
}

#[test]
fn programs_are_looked_for_in_the_highest_version_that_the_path_matches() {
    let folder = tempfile::Builder::new().prefix("[odd]").tempdir().unwrap();
    for version in ["9.6", "15", "13"] {
        std::fs::create_dir(folder.path().join(version)).unwrap();
        std::os::unix::fs::symlink("/bin/sh", folder.path().join(version).join("sh")).unwrap();
    }
    let source = format!("path = ['*']\n[[role]]\nname = 'n'\ncommand = ['sh']\n{CLIENT}");
    let (system, cluster) = planned(&source, folder.path());
    let command = system.command(&cluster.nodes[0], &cluster).unwrap();
    assert_eq!(command.get_program(), folder.path().join("15/sh"));
}

#[test]
fn updates_go_to_the_node_that_the_file_names_and_reads_to_the_workers_own() {
    let source = format!("[[role]]\nname = 'n'\ncommand = ['sh']\n{CLIENT}\nupdates-to = 'n1'");
    let (system, cluster) = planned(&source, Path::new("/"));
    let mut client = system.client(2, &cluster);
    assert_eq!(client.route(&Request::update("write", 1, 1)).unwrap(), "n1");
    assert_eq!(client.route(&Request::query("read", 1)).unwrap(), "n3");
}

#[tokio::test]
async fn an_abandoned_program_gives_the_answer_that_it_had_printed() {
    let folder = tempfile::tempdir().unwrap();
    let script = r#"read op; echo '{{"type":"ok"}}'; read op; until test -e go; do sleep 0.01; done
        echo '{{"type":"fail","error":"no","rightful":true}}'; touch said; sleep 600"#;
    let client = format!("[client]\ncommand = ['sh', '-c', {script:?}]");
    let source = format!("[[role]]\nname = 'n'\ncommand = ['sh']\n{client}");
    let (system, cluster) = planned(&source, folder.path());
    let (mut client, request) = (system.client(0, &cluster), Request::update("cas", 1, 1));
    client.invoke(&request).await;
    let pause = Duration::from_millis(20);
    assert!(tokio::time::timeout(pause, client.invoke(&request)).await.is_err());
    std::fs::write(folder.path().join("go"), "").unwrap();
    while !folder.path().join("said").exists() {
        tokio::time::sleep(pause).await;
    }
    assert_eq!(client.abandon(&request).await, Some(Reply::refusal("no")));
}

#[test]
fn a_node_starts_in_its_own_version_and_a_joiner_by_the_membership_s_command() {
    let source = format!(
        "versions = ['1.9', '2.0']
        version.'1.9'.flag = 'old'
        placeholders.flag = 'new'
        lists.now = {{ role = 'n', each = '{{name}}', current = true }}
        [[role]]
        name = 'n'
        command = ['sh', '{{version}}', '{{flag}}']
        membership.command = ['sh', '{{version}}', '{{via.name}}', '{{now}}', '{{count}}']
        membership.remove = ['sh']
        membership.list = ['sh']
        {CLIENT}"
    );
    let (system, mut cluster) = planned(&source, Path::new("/"));
    let mut topology = Topology::default();
    topology.replicas = cluster.nodes.iter().map(|node| node.name.clone()).collect();
    cluster.members = Members::founded(&topology, 0).into();
    let arguments = |node: usize| {
        let command = system.command(&cluster.nodes[node], &cluster.with_via("n2")).unwrap();
        Vec::from_iter(command.get_args().map(|it| it.to_str().unwrap().to_owned())).join(" ")
    };
    cluster.members.set_version("n2", 1);
    assert_eq!([0, 1].map(arguments), ["1.9 old", "2.0 new"]);
    cluster.members.set_standing("n3", Standing::Removed);
    cluster.members.set_standing("n1", Standing::Removed);
    cluster.members.begin_to_join("n1");
    assert_eq!(arguments(0), "2.0 n2 n1,n2 3");
}

#[test]
fn only_an_upgrade_needs_the_programs_of_older_versions() {
    let source = |old: &str| {
        format!(
            "versions = ['1', '2']\nplaceholders.p = 'sh'\nversion.1.p = '{old}'
            [[role]]\nname = 'n'\ncommand = ['{{p}}']\n{CLIENT}"
        )
    };
    let load = |old| loaded(&source(old), Path::new("/"), &Settings::default());
    let mut system = load("absent").unwrap();
    assert_eq!(system.provide_for(Needs::default()), Ok(()));
    let refusal = system.provide_for(Needs { upgrades: true, ..Needs::default() }).unwrap_err();
    assert!(refusal.to_string().contains("absent is not on PATH"));
    assert!(load("{nothing}").err().unwrap().starts_with("f:3: \"nothing\" is no placeholder"));
}

#[test]
fn each_mistake_is_refused_with_its_line() {
    let good =
        ["", "[[role]]", "name = 'n'", "command = ['sh']", "", "[client]", "protocol = 'redis'"];
    assert!(loaded(&good.join("\n"), Path::new("/"), &Settings::default()).is_ok());
    for (line, text, complaint) in [
        (1, "format = 2\nnovelty = 1", "f:1: this version of qcjepsen reads only format = 1"),
        (1, "nmae = 'x'", "f:1: unknown field `nmae`"),
        (1, "name = '../x'", "f:1: \"../x\" is no valid name"),
        (1, "workloads = ['ledger']", "f:1: \"ledger\" is no workload"),
        (1, "choices.x = []", "f:1: a choice needs a value"),
        (1, "choices.x = ['a,b']", "f:1: a choice's value is a number, or a text without a comma"),
        (1, "choices.x = [1]\nplaceholders.x = 2", "f:1: x is both a choice and a placeholder"),
        (1, "sizes = [3, 0]", "f:1: a role has 1 to"),
        (1, "workloads = []", "f:1: workloads needs"),
        (1, "ready-limit = -1", "f:1: expected a time"),
        (1, "lists.ip = { role = 'n', each = '' }", "f:1: {ip} is built in"),
        (1, "lists.x = { role = 'm', each = '' }", "f:1: \"m\" is no role"),
        (1, "lists.x = { role = 'n', each = '{x}' }", "f:1: \"x\" is no placeholder"),
        (1, "workload.w = { operations = [{ f = 'a' }] }", "f:1: a workload needs models"),
        (1, "workload.w = { models = ['set'], operations = [] }", "f:1: a workload needs an op"),
        (
            1,
            "workload.w = { models = ['sett'], operations = [{ f = 'a' }] }",
            "f:1: \"sett\" is no",
        ),
        (1, "workload.w.operations = [{ f = 'a', weight = 0 }]", "f:1: a weight is 1 or more"),
        (1, "workload.w.operations = [{ f = 'a', value.draw = 'uniqe' }]", "f:1: \"uniqe\" is no"),
        (1, "workload.w.operations = [{ f = 'a', value.draw = 'integer' }]", "f:1: expected the"),
        (
            1,
            "workload.w = { checker = ['sh', '{ip}'], operations = [{ f = 'a' }] }",
            "f:1: this command can hold only",
        ),
        (1, "consistency = 'snapshot'", "f:1: \"snapshot\" is no consistency level"),
        (1, "consistency = '{level}'", "f:1: \"level\" is no placeholder"),
        (1, "availability = 99", "f:1: expected a number from 0 to 1, or total"),
        (1, "max-outage = 'long'", "f:1: expected a time"),
        (1, "serves-without = -1", "f:1: expected a number of replicas"),
        (1, "delivery = 'at-most-once'", "f:1: \"at-most-once\" is no delivery"),
        (7, "protocol = 'redis'\nupdates-to = 'leader'", "f:8: the clients' role n needs a leader"),
        (7, "protocol = 'etcd'\nreads-to = 'leader'", "f:8: this needs updates-to"),
        (7, "protocol = 'etcd'\nreads-to = 'n1'", "f:8: \"n1\" is no place for reads"),
        (7, "protocol = 'redis'\nlate-acks = true", "f:8: late-acks applies only"),
        (7, "command = ['sh']\nlate-acks = true", "f:8: a message comes again"),
        (1, "op-timeout = 0", "f:1: expected at least 1ms"),
        (1, "package = 'x; reboot'", "f:1: package takes names"),
        (
            1,
            "package = 'p q'\nsetup = ['absent']",
            "f:2: absent is not on PATH. On Debian or Ubuntu, install it with: sudo apt-get install p q",
        ),
        (1, "path = ['/a/***']", "f:1: wildcards"),
        (1, "placeholders.ip = 1", "f:1: {ip} is built in"),
        (1, "placeholders.a = {}", "f:1: a placeholder is a text"),
        (
            1,
            "placeholders = { a = '{b}', b = '{a}' }\nsetup = ['{a}']",
            "f:1: {a} is defined by itself",
        ),
        (1, "placeholders.a = []\nsetup = ['sh', '-{a}']", "f:2: {a} is a list"),
        (1, "design.a = {}\ndesign.b.x = 1", "f:2: design a does not set x"),
        (1, "designs = ['safe']\ndesign.save.x = 1", "f:2: \"save\" is no design"),
        (1, "file-system = 'zfs'", "f:1: unknown variant `zfs`"),
        (1, "action.kill.command = ['sh']", "f:1: kill is taken by the built-in kill-one"),
        (1, "action.upgrade.command = ['sh']", "f:1: upgrade is taken"),
        (1, "action.a.undo = ['sh']", "f:1: missing field `command`"),
        (1, "action.a.command = ['sh', '{via.adress}']", "f:1: \"via.adress\" is no fact"),
        (1, "action.a = { command = ['sh'], limit = 'soon' }", "f:1: expected a time"),
        (1, "action.a.command = ['sh']\ntolerates = ['a-*', 'b-*']", "f:2: \"b-*\" is no nemesis"),
        (1, "setup = ['sh', '{via.ip}']", "f:1: {via.ip} works only in the commands of an action"),
        (1, "versions = ['1', '1']", "f:1: each version needs a name"),
        (1, "version.1.x = 1", "f:1: list the versions"),
        (1, "versions = ['1']\nversion.2.x = 1", "f:2: \"2\" is no version"),
        (1, "versions = ['1', '2']\nversion.2.x = 1", "f:2: version 1 does not set x"),
        (1, "versions = ['1']\nversion.1.path = 'bin'", "f:2: path takes a list"),
        (1, "versions = ['1']\nplaceholders.version = 1", "f:2: {version} is the name of each"),
        (1, "rollback = true", "f:1: rollback needs two versions"),
        (5, "faults = true", "f:5: faults is for a service"),
        (5, "stop.signal = 'SIGKILL'", "f:5: signal takes one that a server can handle"),
        (5, "stop = { signal = 'INT', command = ['sh'] }", "f:5: stop takes a signal or"),
        (5, "membership = { remove = ['sh'] }", "f:5: missing field `list`"),
        (5, "membership = { remove = ['sh'], list = ['sh'], spares = 48 }", "f:5: a role has at"),
        (5, "membership = { remove = ['sh'], list = ['sh'], order = 'add' }", "f:5: unknown var"),
        (5, "uid = 0", "f:5: uid takes a number from 1"),
        (5, "init = ['sh', '-c']", "f:5: invalid type"),
        (5, "first-node.count = 1", "f:5: unknown field `count`"),
        (7, "protocol = 'redis'\nuser = 'x'", "f:6: user, password"),
        (7, "protocol = 'redis'\nupdates-to = 'n4'", "f:8: \"n4\" is no node"),
        (
            7,
            "protocol = 'mysql'\nisolation = 'snapshot'",
            "f:8: \"snapshot\" is no isolation level",
        ),
        (7, "protocol = 'postgres'\nuser = '{name}'", "f:8: this text is the same for every node"),
        (3, "name = 'a/b'", "f:3: \"a/b\" is no valid name"),
        (3, "name = 'n1'", "f:3: a role's name must not end in a digit"),
        (4, "command = 'sh -c x'", "f:4: invalid type"),
        (4, "command = []", "f:4: a command needs"),
        (4, "command = ['sh -c x']", "f:4: sh -c x is not on PATH. A command is a list"),
        (4, "command = ['./absent']", "f:4: /absent: No such file"),
        (
            4,
            "command = ['sh',\n'{adress}']",
            "f:5: \"adress\" is no placeholder. Did you mean address?",
        ),
        (4, "command = ['sh', '{port:peer}']", "f:4: \"peer\" is no port of role n"),
        (4, "command = ['sh', '{ip:main}']", "f:4: \"ip:main\" is no placeholder"),
        (4, "command = ['sh', '{n4.ip}']", "f:4: \"n4\" is no node"),
        (4, "command = ['sh', 'é{ip']", "f:4: a brace has no partner"),
        (4, "command = ['sh', '{design}']", "f:4: {design} needs"),
        (5, "cuont = 3", "f:5: unknown field `cuont`"),
        (5, "count = 0", "f:5: a role has 1 to 50 nodes"),
        (5, "kind = 'service'", "f: no [[role]] is of kind"),
        (5, "beside = 'n'", "f:5: beside must name an earlier role"),
        (5, "ports = ['a', 'a']", "f:5: ports takes"),
        (5, "env.'A=B' = ''", "f:5: \"A=B\" is no name"),
        (5, "files.'../x' = ''", "f:5: \"../x\" is no plain file name"),
        (5, "ready = { sned = '' }", "f:5: unknown field `sned`"),
        (5, "ready = { send = 'x' }", "f:5: send needs expect"),
        (5, "ready.http = 'health'", "f:5: http takes a path"),
        (5, "ready = { http = '/', command = ['sh'] }", "f:5: a check takes one of"),
        (5, "leader = {}", "f:5: a leader check needs"),
        (5, "[[role]]\nname = 'n'\ncommand = ['sh']", "f:6: there is already a role n"),
        (7, "protocol = 'smoke'", "f:7: unknown variant `smoke`"),
        (7, "protocol = 'redis-sentinel'", "f:6: protocol redis-sentinel"),
        (7, "", "f:6: [client] needs either"),
    ] {
        let mut lines = good;
        lines[line - 1] = text;
        let error = loaded(&lines.join("\n"), Path::new("/"), &Settings::default()).err();
        assert!(
            error.as_ref().is_some_and(|error| error.starts_with(complaint)),
            "{text}: {error:?}"
        );
    }
}

#[test]
fn flags_resize_a_role_and_are_refused_where_they_would_do_nothing() {
    let source = format!("[[role]]\nname = 'n'\ncount = 2\ncommand = ['sh']\n{CLIENT}");
    let nodes = |settings| loaded(&source, Path::new("/"), &settings).map(|s| s.nodes().len());
    assert_eq!(nodes(Settings::default()), Ok(2));
    assert_eq!(nodes(Settings { nodes: Some(5), ..Settings::default() }), Ok(5));
    assert!(nodes(TestFlags::parse(["--front-ends=1"]).unwrap()).is_err());
    assert!(nodes(Settings { design: Some("x".into()), ..Settings::default() }).is_err());
}

#[test]
fn a_restart_keeps_what_the_server_made_of_its_files() {
    let folder = tempfile::tempdir().unwrap();
    let source = format!("[[role]]\nname = 'n'\ncommand = ['sh']\nfiles.conf = '{{ip}}'\n{CLIENT}");
    let (system, cluster) = planned(&source, folder.path());
    let (node, path) = (&cluster.nodes[0], folder.path().join("n1/conf"));
    std::fs::create_dir(&node.data_dir).unwrap();
    system.command(node, &cluster).unwrap();
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "127.0.0.1");
    std::fs::write(&path, "changed").unwrap();
    system.command(node, &cluster).unwrap();
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "changed");
}

#[tokio::test]
async fn a_check_passes_only_on_the_answer_that_it_expects() {
    for (check, answer, passes) in [
        ("send = 'PING', expect = 'PONG {name}'", "+PONG n1", true),
        ("send = 'PING', expect = 'PONG'", "-LOADING", false),
        ("http = '/up', expect = 'yes'", "HTTP/1.1 200 OK\r\n\r\nyes", true),
        ("http = '/up', expect = 'OK'", "HTTP/1.1 200 OK\r\n\r\nno", false),
        ("http = '/up'", "HTTP/1.1 503 Busy\r\n\r\n", false),
    ] {
        let source =
            format!("[[role]]\nname = 'n'\ncommand = ['sh']\nready = {{ {check} }}\n{CLIENT}");
        let (system, mut cluster) = planned(&source, Path::new("/"));
        let listener = TcpListener::bind((cluster.nodes[0].ip, 0)).await.unwrap();
        cluster.nodes[0].ports[0] = listener.local_addr().unwrap().port();
        tokio::spawn(async move {
            let (mut stream, _) = listener.accept().await.unwrap();
            assert!(stream.read(&mut [0; 512]).await.unwrap() > 0);
            stream.write_all(answer.as_bytes()).await.unwrap();
        });
        assert_eq!(system.probe(&cluster.nodes[0], &cluster).await.is_ok(), passes, "{check}");
    }
}

fn program_client(script: &str) -> Box<dyn Client> {
    let script = script.replace('{', "{{").replace('}', "}}");
    let source = format!(
        "[[role]]\nname = 'n'\ncommand = ['sh']\n[client]\ncommand = ['sh', '-c', '''{script} ''']"
    );
    let (system, cluster) = planned(&source, Path::new("/"));
    system.client(1, &cluster)
}

#[tokio::test]
async fn a_client_program_gets_each_operation_with_its_node() {
    let mut client =
        program_client(r#"while read op; do echo "{\"type\": \"ok\", \"value\": $op}"; done"#);
    for (pinned, node, address) in
        [(None, "n2", "127.0.0.2:7000"), (Some("n3"), "n3", "127.0.0.3:7000")]
    {
        let request = Request { node: pinned.map(Into::into), ..Request::query("read", 7) };
        let sent = serde_json::json!({
            "f": "read", "key": 7, "value": null, "node": node, "address": address
        });
        assert_eq!(client.invoke(&request).await, Reply::Ok(sent.into()));
    }
}

#[tokio::test]
async fn a_client_program_that_breaks_the_protocol_ends_the_run_with_the_cause() {
    let read = Request::query("read", 7);
    for (script, complaint) in [
        ("echo hello; cat", "is no JSON object. The line: hello"),
        (r#"read op; echo '{"type": "ok"}'; cat"#, "has no value"),
        (r#"echo '{"type": "OK"}'; cat"#, r#"The line: {"type": "OK"}"#),
        (r#"printf '{"type": "fail"}\n{"type": "fail"}\n'; cat"#, "answers no operation"),
        ("echo out of luck >&2; exit 3", "left a read unanswered"),
    ] {
        let mut client = program_client(script);
        let mut reply = client.invoke(&read).await;
        if matches!(reply, Reply::Fail(_)) {
            reply = client.invoke(&read).await;
        }
        assert!(matches!(&reply, Reply::Abort(why) if why.contains(complaint)), "{reply:?}");
    }
}

#[tokio::test]
async fn a_client_program_and_its_children_die_with_the_client() {
    let mut client =
        program_client(r#"sleep 100 & read op; echo "{\"type\": \"ok\", \"value\": $!}"; wait"#);
    let Reply::Ok(Value::Int(pid)) = client.invoke(&Request::query("read", 7)).await else {
        panic!("the program did not name its child");
    };
    let runs = || {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status"));
        status.is_ok_and(|status| !status.contains("zombie"))
    };
    assert!(runs());
    drop(client);
    let ends = async {
        while runs() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(30), ends).await.expect("the child still runs");
}
