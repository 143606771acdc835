//! The requests to the kernel that aya makes only for descriptors that it has opened itself, and never gives out.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use crate::Hook;

// From <linux/bpf.h> and <linux/if_link.h>.
const BPF_OBJ_GET_INFO_BY_FD: libc::c_long = 15;
const BPF_LINK_CREATE: libc::c_long = 28;
const BPF_LINK_UPDATE: libc::c_long = 29;
const BPF_LINK_DETACH: libc::c_long = 34;
const BPF_XDP: u32 = 37;
const XDP_FLAGS_SKB_MODE: u32 = 1 << 1;
const XDP_FLAGS_DRV_MODE: u32 = 1 << 2;

pub(crate) fn create_link(program: BorrowedFd<'_>, interface_index: u32, hook: Hook) -> io::Result<OwnedFd> {
    let mode = match hook {
        Hook::Driver => XDP_FLAGS_DRV_MODE,
        Hook::Generic => XDP_FLAGS_SKB_MODE,
    };
    // SAFETY: the request holds no pointer, and its answer is a new descriptor that nothing else owns.
    unsafe {
        bpf(BPF_LINK_CREATE, [number(program), interface_index, BPF_XDP, mode]).map(|it| OwnedFd::from_raw_fd(it))
    }
}

/// Replaces the link's program between two frames. If the link has this program already, the driver is not disturbed.
pub(crate) fn update_link(link: BorrowedFd<'_>, program: BorrowedFd<'_>) -> io::Result<()> {
    // SAFETY: the request holds no pointer.
    unsafe { bpf(BPF_LINK_UPDATE, [number(link), number(program)]) }.map(drop)
}

/// Takes the program off its interface, however many descriptors the link has.
pub(crate) fn detach_link(link: BorrowedFd<'_>) -> io::Result<()> {
    // SAFETY: the request holds no pointer.
    unsafe { bpf(BPF_LINK_DETACH, [number(link)]) }.map(drop)
}

pub(crate) fn program_id(program: BorrowedFd<'_>) -> io::Result<u32> {
    let [_type, id] = description(program)?;
    Ok(id)
}

/// A map's type, the sizes of its key and its value, the number of its entries, and its flags.
pub(crate) fn map_shape(map: BorrowedFd<'_>) -> io::Result<[u32; 5]> {
    let [kind, _id, key_size, value_size, entries, flags] = description(map)?;
    Ok([kind, key_size, value_size, entries, flags])
}

/// Makes the descriptor `number` stand for `map`, and closes the map that it stood for.
pub(crate) fn substitute(number: BorrowedFd<'_>, map: BorrowedFd<'_>) -> io::Result<()> {
    // SAFETY: the descriptor stays open throughout, so its owner goes on using and closing a valid one.
    let outcome = unsafe { libc::dup3(map.as_raw_fd(), number.as_raw_fd(), libc::O_CLOEXEC) };
    if outcome < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// The first words of a `bpf_prog_info` or a `bpf_map_info`.
fn description<const WORDS: usize>(object: BorrowedFd<'_>) -> io::Result<[u32; WORDS]> {
    #[repr(C)]
    struct Request {
        object: u32,
        length: u32,
        answer: u64,
    }
    let mut words = [0; WORDS];
    let request =
        Request { object: number(object), length: size_of_val(&words) as u32, answer: words.as_mut_ptr() as u64 };
    // SAFETY: the kernel writes at most `length` bytes to `answer`, and these first words hold no further pointer.
    unsafe { bpf(BPF_OBJ_GET_INFO_BY_FD, request) }?;
    Ok(words)
}

fn number(descriptor: BorrowedFd<'_>) -> u32 {
    descriptor.as_raw_fd() as u32
}

/// The kernel takes the fields of `bpf_attr` that lie beyond `request` for zero.
///
/// # Safety
///
/// Each pointer in `request` must be valid for what the command does with it.
unsafe fn bpf<T>(command: libc::c_long, mut request: T) -> io::Result<i32> {
    // SAFETY: the pointer and the length describe `request`, and the caller vouches for its contents.
    let outcome = unsafe { libc::syscall(libc::SYS_bpf, command, &raw mut request, size_of::<T>()) };
    if outcome < 0 { Err(io::Error::last_os_error()) } else { Ok(outcome as i32) }
}
