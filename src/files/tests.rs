use super::*;

fn read(text: &[u8]) -> Result<Node> {
    File::read(Schema::builtin(), text)?.to_tree()
}

fn described(description: &str) -> String {
    let tunnel = format!("<tunnel><name>a</name><description>{description}</description></tunnel>");
    format!(r#"<te xmlns="urn:tinct:yang:te"><tunnels>{tunnel}</tunnels></te>"#)
}

fn description(xml: &str) -> String {
    let tunnels = Path::find(&Schema::builtin().data, "te/tunnels/tunnel").unwrap();
    let tunnels = read(xml.as_bytes()).unwrap().list_at(&tunnels);
    tunnels.iter().next().unwrap().text("description").unwrap().into()
}

#[test]
fn layout_around_a_value_goes_and_what_is_meant_stays() {
    for (written, meant) in [
        ("\n   a  b\n  ", "a  b"),
        (" a ", "a"),
        ("\n <!-- why -->\n a <!-- and --> \n", "a"),
        ("a<!-- b -->c -->", "ac -->"),
        ("&#32;a&#10;\n", " a\n"),
        ("\n<![CDATA[ a ]]>\n", " a "),
    ] {
        assert_eq!(description(&described(written)), meant);
    }
}

#[test]
fn in_a_saved_reply_only_indentation_is_layout() {
    for (written, meant) in [(" a ", " a "), ("a\n", "a\n"), ("\n  a\n ", "a")] {
        let reply = format!("<rpc-reply><data>{}</data></rpc-reply>]]>]]>\n", described(written));
        assert_eq!(description(&reply), meant);
    }
}

proptest::proptest! {
    #![proptest_config(crate::datastore::testing::seeded(300))]

    #[test]
    fn what_is_written_reads_back_the_same(text in "[ \t\r\na'\"\\\\<>&/*,}\\]é\u{85}\u{202e}-]{0,8}") {
        let references: String = text.chars().map(|c| format!("&#{};", u32::from(c))).collect();
        let tree = read(described(&references).as_bytes()).unwrap();
        let (mut xml, mut json) = (Vec::new(), Vec::new());
        write_xml(Schema::builtin(), &tree, &mut xml).unwrap();
        write_json(&tree, &mut json).unwrap();
        assert_eq!(read(&xml).unwrap(), tree);
        assert_eq!(read(&json).unwrap(), tree);
    }

    #[test]
    fn no_damage_to_a_file_panics(at in 0..130usize, cut in 0..4usize, junk in "[<>/\"\\\\{}\\[\\]@&;*,\n\0é!-]{0,3}") {
        let json = r#"{"tinct-te:te": {"tunnels": {"tunnel": [{"name": "a", "@": {}}]}}} // é"#;
        for text in [&format!("<config>{}</config>", described("\n a\n")), json] {
            let mut bytes = text.as_bytes().to_vec();
            let at = at % (bytes.len() - cut);
            bytes.splice(at..at + cut, junk.bytes());
            if let Err(faults) = read(&bytes) {
                assert!(!faults.is_empty());
            }
        }
    }
}
