//! Reads files of public keys as people save them.

use anyhow::{Context, bail, ensure};
use russh::keys::{Algorithm, PublicKey, parse_public_key_base64};

const RFC4716_BEGIN: &str = "---- BEGIN SSH2 PUBLIC KEY ----";
const RFC4716_END: &str = "---- END SSH2 PUBLIC KEY ----";
const MIN_RSA_BITS: u32 = 2048;

/// Takes OpenSSH's lines, even if a mailer wrapped them, and the blocks of RFC 4716 that PuTTY
/// saves; in UTF-8 or, as PowerShell writes it, UTF-16.
pub fn parse(bytes: &[u8]) -> anyhow::Result<Vec<PublicKey>> {
    let (text, ..) = encoding_rs::UTF_8.decode(bytes);
    if text.contains("PRIVATE KEY-----") || text.contains("PuTTY-User-Key-File") {
        bail!("this is a private key; give the public one, whose name usually ends in .pub");
    }
    if text.contains("PUBLIC KEY-----") {
        bail!("this is a PEM key; convert it with `ssh-keygen -i -m PKCS8 -f FILE`");
    }
    let mut lines = (1..).zip(text.lines().map(str::trim));
    let mut keys = Vec::new();
    while let Some((number, line)) = lines.next() {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let rest = lines.by_ref().map(|(_, line)| line);
        let key = if line == RFC4716_BEGIN { block(rest) } else { one_line(line, rest) };
        keys.push(key.and_then(usable).with_context(|| format!("line {number}"))?);
    }
    ensure!(!keys.is_empty(), "there is no key in it");
    Ok(keys)
}

fn one_line<'a>(line: &'a str, rest: impl Iterator<Item = &'a str>) -> anyhow::Result<PublicKey> {
    let is_type =
        |word: &str| ["ssh-", "ecdsa-", "sk-"].iter().any(|start| word.starts_with(start));
    let mut words = line.split_whitespace();
    match words.next() {
        Some(word) if word.contains("-cert-") => bail!("certificates are not supported"),
        Some(word) if is_type(word) => {}
        // Dropping `from=` and its like would grant more than the file says.
        _ if words.any(is_type) => bail!("options before the key are not supported; remove them"),
        _ => bail!("this is not an SSH public key, such as `ssh-ed25519 AAAA...`"),
    }
    let mut base64 = String::new();
    for mut words in std::iter::once(words).chain(rest.map(str::split_whitespace)) {
        base64.extend(words.next());
        if let Ok(mut key) = parse_public_key_base64(&base64) {
            key.set_comment(words.collect::<Vec<_>>().join(" "));
            return Ok(key);
        }
    }
    bail!("the key is cut short or damaged")
}

fn block<'a>(lines: impl Iterator<Item = &'a str>) -> anyhow::Result<PublicKey> {
    let (mut base64, mut continues) = (String::new(), false);
    for line in lines.take_while(|line| *line != RFC4716_END) {
        // RFC 4716 section 3.3: a header has a colon, and goes on after a backslash.
        if continues || line.contains(':') {
            continues = line.ends_with('\\');
        } else {
            base64.push_str(line);
        }
    }
    parse_public_key_base64(&base64).ok().context("the key is cut short or damaged")
}

fn usable(key: PublicKey) -> anyhow::Result<PublicKey> {
    if let Some(rsa) = key.key_data().rsa() {
        let bits = rsa.key_size();
        ensure!(bits >= MIN_RSA_BITS, "an RSA key needs {MIN_RSA_BITS} bits; this has {bits}");
    } else if !matches!(key.algorithm(), Algorithm::Ed25519 | Algorithm::Ecdsa { .. }) {
        bail!("{:?} keys are not supported; use Ed25519, ECDSA or RSA", key.algorithm().as_str());
    }
    Ok(key)
}

#[cfg(test)]
mod tests {
    use russh::keys::ssh_key::private::Ed25519Keypair;

    use super::*;

    fn sample() -> (PublicKey, String) {
        let key = PublicKey::from(Ed25519Keypair::from_seed(&[7; 32]).public);
        let base64 = key.to_openssh().unwrap().split(' ').nth(1).unwrap().to_owned();
        (key, base64)
    }

    #[test]
    fn every_common_form_gives_the_same_key() {
        let (key, base64) = sample();
        let (start, end) = base64.split_at(40);
        let forms = [
            format!("ssh-ed25519 {base64}"),
            format!("\u{feff}# mine\r\n\r\n  ssh-ed25519\t{base64}  me at home \r\n"),
            format!("ssh-ed25519\n{start}\n{end} wrapped\n"),
            format!(
                "{RFC4716_BEGIN}\r\nComment: \"a\\\r\nb\"\r\n{start}\r\n{end}\r\n{RFC4716_END}"
            ),
        ];
        for text in &forms {
            let text16 = format!("\u{feff}{}", text.trim_start_matches('\u{feff}'));
            let utf16: Vec<u8> = text16.encode_utf16().flat_map(u16::to_le_bytes).collect();
            for bytes in [text.as_bytes(), &utf16] {
                let keys = parse(bytes).unwrap();
                assert!(keys.iter().map(PublicKey::key_data).eq([key.key_data()]), "{text}");
            }
        }
        assert_eq!(parse(format!("{}\n{}", forms[0], forms[3]).as_bytes()).unwrap().len(), 2);
    }

    #[test]
    fn a_refusal_names_the_cause() {
        let (_, base64) = sample();
        for (text, cause) in [
            (String::new(), "no key"),
            ("-----BEGIN OPENSSH PRIVATE KEY-----".into(), "private key"),
            (format!("\nfrom=\"192.0.2.1\" ssh-ed25519 {base64}"), "line 2: options"),
            (format!("ssh-ed25519 {}", &base64[..40]), "cut short"),
            ("hello".into(), "not an SSH public key"),
        ] {
            let message = format!("{:#}", parse(text.as_bytes()).unwrap_err());
            assert!(message.contains(cause), "{message}");
        }
    }
}
