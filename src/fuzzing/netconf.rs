//! NETCONF's framing, and the server behind it.

use std::sync::{Arc, LazyLock};

use tokio::runtime::{self, Runtime};

use crate::datastore::{Checker, Journal};
use crate::model::CONSTRAINTS;
use crate::netconf::framing::{Decoder, Frame, Framing};
use crate::netconf::{Limits, Login, Notifier, Server};
use crate::pcc::Pcc;
use crate::schema::Schema;
use crate::xml::{Document, NETCONF, Quoted};

/// What every input starts from. The user `u` is subject to the rule.
const RESET: &str = r#"<copy-config><target><running/></target><source><config>
<te xmlns="urn:tinct:yang:te"><tunnels><tunnel><name>a</name><color>1</color>
<destination>192.0.2.9</destination><path><name>p</name><hop><index>1</index><address>192.0.2.9</address>
</hop></path></tunnel></tunnels></te>
<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm"><write-default>permit</write-default>
<groups><group><name>g</name><user-name>u</user-name></group></groups><rule-list><name>l</name><group>g</group>
<rule><name>r</name><path xmlns:t="urn:tinct:yang:te">/t:te/t:tunnels/t:tunnel[t:name='a']/t:color</path>
<action>deny</action></rule></rule-list></nacm></config></source></copy-config>"#;

/// However a stream is cut into reads, the same messages come out of it.
pub fn netconf_framing(bytes: &[u8]) {
    let [mode, limit, read_size, stream @ ..] = bytes else { return };
    let framing =
        [None, Some(Framing::EndOfMessage), Some(Framing::Chunked)][usize::from(mode % 3)];
    let decode = |read_size: usize| {
        let (mut decoder, mut messages) = (Decoder::new(framing, usize::from(*limit)), Vec::new());
        for mut read in stream.chunks(read_size) {
            loop {
                match decoder.decode(&mut read) {
                    Ok(Some(Frame::Message(message))) => messages.push(message),
                    Ok(Some(Frame::TooBig(_))) => {}
                    Ok(None) => break,
                    Err(_) => return (messages, false),
                }
            }
        }
        (messages, true)
    };
    let whole = decode(usize::MAX);
    assert!(whole.0.iter().all(|message| message.len() <= usize::from(*limit)));
    assert_eq!(decode(usize::from(*read_size) + 1), whole);
}

/// Each request gets one well-formed reply, and what it leaves in running can be loaded again.
///
/// The first byte picks the user, and says whether the rest is a message, operations with a NUL
/// between them, or an XPath.
pub fn netconf_request(bytes: &[u8]) {
    static RIG: LazyLock<Rig> = LazyLock::new(Rig::new);
    let Some((mode, input)) = bytes.split_first() else { return };
    let text = String::from_utf8_lossy(input);
    let requests = match mode / 2 % 3 {
        0 => vec![[b" ", input].concat()],
        1 => text.split('\0').map(rpc).collect(),
        _ => vec![rpc(&format!("<get><filter select={}/></get>", Quoted(&text)))],
    };
    if RIG.exchange(mode & 1 == 1, &requests).iter().any(|reply| reply.contains("<ok/>")) {
        let saved =
            RIG.exchange(true, &[rpc("<get-config><source><running/></source></get-config>")]);
        let config =
            saved[0].split_once("<data>").and_then(|(_, rest)| rest.rsplit_once("</data>"));
        let validate =
            format!("<validate><source><config>{}</config></source></validate>", config.unwrap().0);
        let persist_ids = text.split("<persist>").skip(1).filter_map(|rest| rest.split('<').next());
        let cancels = persist_ids.map(|id| {
            rpc(&format!("<cancel-commit><persist-id>{id}</persist-id></cancel-commit>"))
        });
        let restore = [rpc(&validate), rpc("<discard-changes/>")]
            .into_iter()
            .chain(cancels)
            .chain([rpc(RESET)]);
        let replies = RIG.exchange(true, &restore.collect::<Vec<_>>());
        assert!(replies[0].contains("<ok/>"), "{}", replies[0]);
    }
}

fn rpc(operation: &str) -> Vec<u8> {
    format!(r#"<rpc xmlns="{NETCONF}" xmlns:nc="{NETCONF}" message-id="1">{operation}</rpc>"#)
        .into()
}

/// A server whose PCC is never connected to anything.
struct Rig {
    runtime: Runtime,
    server: Arc<Server>,
}

impl Rig {
    fn new() -> Self {
        let schema = Schema::builtin();
        // A static is never dropped, so the folder is left for whoever set TMPDIR.
        let store = tempfile::Builder::new().prefix("tinct-fuzz").tempdir().unwrap().keep();
        let journal = Journal::open(schema, &store).unwrap();
        let model = Arc::new(super::model(Pcc::default()));
        let limits = Limits { max_xpath_steps: 20_000, ..Limits::default() };
        let server = Server::new(
            Checker::new(schema, CONSTRAINTS),
            journal,
            model,
            Notifier::default(),
            limits,
        );
        let rig = Self {
            runtime: runtime::Builder::new_current_thread().enable_time().build().unwrap(),
            server,
        };
        assert!(rig.exchange(true, &[rpc(RESET)])[0].contains("<ok/>"));
        rig
    }

    /// Runs one session, and returns its replies.
    fn exchange(&self, recovery: bool, requests: &[Vec<u8>]) -> Vec<String> {
        let base = "<capability>urn:ietf:params:netconf:base:1.1</capability>";
        let mut input =
            format!("<hello><capabilities>{base}</capabilities></hello>]]>]]>").into_bytes();
        for request in requests {
            Framing::Chunked.write(request, &mut input);
            Framing::Chunked.end(&mut input);
        }
        let (login, mut output) = (Login { user: "u".into(), recovery, host: None }, Vec::new());
        self.runtime
            .block_on(self.server.clone().serve(login, tokio::io::join(&input[..], &mut output)));

        let (mut decoder, mut output, mut replies) =
            (Decoder::new(None, usize::MAX), &output[..], Vec::new());
        while let Some(Frame::Message(message)) =
            decoder.decode(&mut output).expect("sound framing")
        {
            let message = String::from_utf8(message).expect("UTF-8");
            let limits = crate::xml::Limits { max_xml_attributes: 1000, ..Default::default() };
            let document = Document::parse(&message, &limits).expect("a well-formed reply");
            replies.extend((document.root().name() == "rpc-reply").then(|| message.clone()));
        }
        let closes = requests
            .iter()
            .any(|request| memchr::memmem::find(request, b"close-session").is_some());
        assert!(replies.len() == requests.len() || closes);
        replies
    }
}
