//! The checks of `[frr]`. The switch runs without FRR, so none of them finds worse than a warning.

use nix::unistd::{Group, User};
use rsvpx_daemon::config::FrrSettings;
use rsvpx_daemon::frr::{self, FrrError, VTY_GROUP};
use rsvpx_datapath::Igp;

use super::finding::Finding;
use crate::output::counted;

/// The user of the package's unit.
const SERVICE_USER: &str = "rsvpx";

pub(super) fn examine(settings: &FrrSettings) -> Vec<Finding> {
    let igp = settings.igp;
    let advertising = match frr::check_advertising(settings) {
        Ok(version) => Finding::ok("frr", format!("FRR {version} takes the links' bandwidth")),
        Err(error) => Finding::warning("frr", error.to_string(), remedy(&error, igp)),
    };
    let reading = match frr::check_reading(settings) {
        Ok((routers, warnings)) => {
            let size = Finding::ok("te_database", format!("{igp} knows {}", counted(routers, "router")));
            let flaws = warnings.into_iter().map(|it| Finding::warning("te_database", it, show_configuration(igp)));
            [size].into_iter().chain(flaws).collect()
        }
        Err(error) => vec![Finding::warning("te_database", error.to_string(), remedy(&error, igp))],
    };
    [advertising].into_iter().chain(reading).chain(service_user()).collect()
}

fn daemon(igp: Igp) -> &'static str {
    match igp {
        Igp::Ospf => "ospfd",
        Igp::Isis => "isisd",
    }
}

fn show_configuration(igp: Igp) -> String {
    format!("sudo vtysh -c 'show running-config {}'", daemon(igp))
}

fn remedy(error: &FrrError, igp: Igp) -> String {
    let daemon = daemon(igp);
    match error {
        FrrError::Absent { .. } => {
            format!("sudo sed -i 's/^{daemon}=no/{daemon}=yes/' /etc/frr/daemons && sudo systemctl restart frr")
        }
        FrrError::Forbidden { .. } => format!("sudo adduser \"$USER\" {VTY_GROUP}  # and log in again"),
        FrrError::ClosedFolder { folder } => {
            format!("sudo chmod o+x '{}'", folder.to_string_lossy().replace('\'', r"'\''"))
        }
        FrrError::Database(_) | FrrError::Refused { .. } => show_configuration(igp),
        FrrError::Silent { .. } | FrrError::Closed { .. } | FrrError::TooLong { .. } | FrrError::Io { .. } => {
            "systemctl status frr".into()
        }
    }
}

/// `doctor` mostly runs as root, who can use sockets that the service cannot.
fn service_user() -> Option<Finding> {
    let (user, group) = (User::from_name(SERVICE_USER).ok()??, Group::from_name(VTY_GROUP).ok()??);
    (user.gid != group.gid && !group.mem.contains(&user.name)).then(|| {
        Finding::warning(
            "frr_group",
            format!("the service's user {SERVICE_USER} may not use FRR's sockets"),
            format!("sudo adduser {SERVICE_USER} {VTY_GROUP} && sudo systemctl try-restart rsvpx"),
        )
    })
}
