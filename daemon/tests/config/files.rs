use std::fs;
use std::path::Path;

use nix::sys::stat::Mode;
use rsvpx_daemon::config::{Config, FileError};

use crate::SONET;

fn load(bytes: &[u8]) -> Result<Config, FileError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    Config::load(file.path())
}

#[test]
fn a_file_means_the_same_however_an_editor_saves_it() {
    let settings = |bytes: &[u8]| load(bytes).unwrap().settings(None, |_| None).unwrap();
    let expected = settings(SONET.as_bytes());
    for text in [SONET.to_string(), format!("\u{feff}{SONET}"), SONET.replace('\n', "\r\n")] {
        assert_eq!(settings(text.as_bytes()), expected);
        for byte_order in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_eq!(settings(&text.encode_utf16().flat_map(byte_order).collect::<Vec<u8>>()), expected);
        }
    }
}

#[test]
fn a_legacy_code_page_is_not_guessed() {
    let error = load(b"# one\n# Z\xfcrich\n").unwrap_err();
    assert_eq!(error.line, Some(2));
    assert!(error.problem.contains("save the file as UTF-8"), "{error}");
}

#[test]
fn what_is_no_configuration_file_is_refused_without_waiting() {
    let folder = tempfile::tempdir().unwrap();
    let fifo = folder.path().join("fifo");
    nix::unistd::mkfifo(&fifo, Mode::S_IRWXU).unwrap();
    for (path, cause) in [
        (Path::new("/dev/zero"), "limit of 1 MiB"),
        (&fifo, "nothing writes"),
        (folder.path(), "directory"),
        (&folder.path().join("absent"), "No such file"),
    ] {
        let message = Config::load(path).unwrap_err().to_string();
        assert!(message.starts_with(path.to_str().unwrap()) && message.contains(cause), "{message}");
    }
}
