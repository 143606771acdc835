//! Text from the network or a file, in forms that no terminal acts on.

use serde::Serialize;

/// With escapes for control characters. Doing it twice changes nothing more.
pub fn printable(text: &str) -> String {
    let kept = |character: char| matches!(character, '"' | '\'' | '\\');
    text.chars().map(|it| if kept(it) { it.to_string() } else { it.escape_debug().to_string() }).collect()
}

pub fn json_line(value: &impl Serialize) -> serde_json::Result<String> {
    serde_json::to_string(value).map(inert)
}

pub fn json_indented(value: &impl Serialize) -> serde_json::Result<String> {
    serde_json::to_string_pretty(value).map(inert)
}

/// The same JSON, with escapes for the control characters that it may carry as they are.
fn inert(json: String) -> String {
    let acts = |it: char| matches!(it, '\x7f'..='\u{9f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if json.is_ascii() && !json.contains('\x7f') {
        return json;
    }
    json.chars().map(|it| if acts(it) { format!("\\u{:04x}", u32::from(it)) } else { it.into() }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_are_escaped_once() {
        let text = "é\"\x1b\x7f\u{9b}\u{202e}";
        assert_eq!(printable(&printable(text)), r#"é"\u{1b}\u{7f}\u{9b}\u{202e}"#);
        assert_eq!(json_line(&text).unwrap(), r#""é\"\u001b\u007f\u009b\u202e""#);
        assert_eq!(json_indented(&"\x7f").unwrap(), r#""\u007f""#);
    }
}
