mod captures;

use proptest::prelude::*;

use super::*;

/// Laid out by hand from the RFCs' figures.
const MESSAGES: [(&str, &str); 5] = [
    (
        "2001003c 01100038 201e7801 00100004 00000805 00220012 00000002 01030000
         001b0006 00000000 2c0a0000 00230002 00060000 00470004 00000017",
        "Open OPEN(keepalive 30, dead-timer 120, session 1, stateful 0x805, setup-types [1, 3] \
         (srv6 flags 0x0 msd [[44, 10]]), association-types [6], sr-policy 0x17)",
    ),
    (
        "200a0040 2010003c 000050a9 00110003 611b6200 00430004 ffffffff 00370007 00800000 05dc1000
         00440004 09000000 00460004 01010000 00140004 00000009",
        "PCRpt LSP(5, [DAC], Active, name \"a\\x1bb\", color 4294967295, remove binding 24001, \
         priority 9, drop-upon-invalid true (dropping), error 9 (unsupported color, deprecated))",
    ),
    (
        "200c007c 21100014 00000000 00000007 001c0004 00000001 20100008 00000009
         07100018 24080009 03e82000 a40c1001 03e89000 c0000209
         28100044 00000000 00060001 c0000201 001f0008 00000064 c0000209 0039001c 0a000000 0000fbf4
         00000000 00000000 00000000 c6336401 00000002 003b0004 000000c8",
        "PCInitiate SRP(7, setup-type 1) LSP(0, [DA], Down) \
         ERO(label 16002, loose label 16009 at 192.0.2.9) ASSOCIATION(type 6, id 1, \
         source 192.0.2.1, color 100, endpoint 192.0.2.9, origin 10 asn 64500 \
         originator 198.51.100.1 discriminator 2, preference 200)",
    ),
    (
        "200b0048 07100024 28200006 0000000e 20010db8 00000000 00000000 00000001 20101000 00000000
         28100018 00000001 00010009 c0000201 00260004 20000001 05100008 49742400",
        "PCUpd ERO(SID 2001:db8::1) ASSOCIATION(type 1, id 9, source 192.0.2.1, remove, \
         protection, protection-type 0x8) BANDWIDTH(1000000 bytes/s)",
    ),
    (
        "20060018 2110000c 00000000 00000007 0d100008 00001320",
        "PCErr SRP(7) PCEP-ERROR(19/32 inconsistent color)",
    ),
];

fn from_hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text.chars().filter_map(|c| Some(c.to_digit(16)? as u8)).collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

fn encoded(message: &Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    message.encode(&mut bytes).unwrap();
    bytes
}

#[test]
fn known_bytes_decode_to_their_values_and_back() {
    for (hex, text) in MESSAGES {
        let message = Message::decode(&from_hex(hex)).unwrap();
        assert_eq!(message.to_string(), text);
        assert_eq!(encoded(&message), from_hex(hex));
    }
}

#[test]
fn reserved_fields_are_disregarded_and_sent_as_zero() {
    let noisy = "200b005c 20100018 00001700 00440004 09ffffff 00460004 fefeffff
        28100040 fffffffe 00010001 c0000201 00260004 13fffffd 00450004 01ffffff
        0039001c 0affffff 00000001 00000000 00000000 00000000 00000002 00000003";
    let clean = "200b005c 20100018 00001000 00440004 09000000 00460004 00000000
        28100040 00000000 00010001 c0000201 00260004 10000001 00450004 01000000
        0039001c 0a000000 00000001 00000000 00000000 00000000 00000002 00000003";
    assert_eq!(encoded(&Message::decode(&from_hex(noisy)).unwrap()), from_hex(clean));
}

#[test]
fn an_error_says_where_and_what() {
    for (hex, text) in [
        ("40020004", "at byte 0: version 2 is not PCEP version 1"),
        ("200b0008 20100000", "at byte 4, object class 32: length 0 is not allowed"),
        ("200b0008 20100008", "at byte 8, object class 32: 4 bytes are needed and 0 are left"),
        ("200b000c 07100008 24000000", "at byte 8, object class 7: length 0 is not allowed"),
        (
            "200b0014 20100010 00001000 00430043 00000064",
            "at byte 16, object class 32, TLV 67: 67 bytes are needed and 4 are left",
        ),
    ] {
        assert_eq!(Message::decode(&from_hex(hex)).unwrap_err().to_string(), text);
    }
}

#[test]
fn a_message_that_is_too_long_is_not_written() {
    let mut out = vec![1];
    let message = Message::new(MessageType::PcUpd, [Body::Ero(vec![Subobject::label(16); 8191])]);
    assert!(message.encode(&mut out).is_err());
    assert_eq!(out, [1]);
}

#[test]
fn a_block_starts_at_each_srp_and_at_each_lsp_without_one() {
    let (srp, lsp, ero) =
        (Body::Srp(Srp::default()), Body::Lsp(Lsp::default()), Body::Ero(Vec::new()));
    let bodies = [&srp, &lsp, &ero, &lsp, &ero, &srp, &srp, &lsp].map(Clone::clone);
    let message = Message::new(MessageType::PcRpt, bodies);
    assert_eq!(Vec::from_iter(message.blocks().map(|block| block.objects.len())), [3, 2, 1, 2]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 5000, failure_persistence: None, ..Default::default() })]

    #[test]
    fn whatever_decodes_survives_a_round_trip(
        which in 0..MESSAGES.len(),
        edits in prop::collection::vec(any::<(usize, u8)>(), 1..4),
    ) {
        let mut bytes = from_hex(MESSAGES[which].0);
        for (at, byte) in edits {
            let at = at % bytes.len();
            bytes[at] = byte;
        }
        if let Ok(message) = Message::decode(&bytes) {
            prop_assert!(!message.to_string().contains(char::is_control));
            prop_assert_eq!(Message::decode(&encoded(&message)), Ok(message));
        }
    }
}
