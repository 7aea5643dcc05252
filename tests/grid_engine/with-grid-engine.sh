#!/usr/bin/env bash
# Runs a command on the only host of a real Grid Engine, on Debian or Ubuntu: with-grid-engine.sh COMMAND...
# The host has private network, host name, mount and process namespaces, and ends with the command.
set -euo pipefail
export PATH="$PATH:/usr/sbin:/sbin"

if ((EUID != 0)); then
    echo "This starts Grid Engine in private namespaces, which needs root: use sudo." >&2
    exit 2
fi

if [[ -z ${FRACPIPE_TEST_GRID_ENGINE:-} ]]; then
    unpacked=$(mktemp -d)
    trap 'rm -rf "$unpacked"' EXIT
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=600 install -y -qq --no-install-recommends \
        iproute2 libdb5.3 libhwloc15 libjemalloc2 libmunge2 libtirpc3 >/dev/null
    # Installing Grid Engine's own packages would start its daemons on the machine's network.
    (cd "$unpacked" && apt-get -o APT::Sandbox::User=root download -qq gridengine-{common,client,master,exec})
    for package in "$unpacked"/*.deb; do
        dpkg --extract "$package" "$unpacked"
    done
    FRACPIPE_TEST_GRID_ENGINE=$unpacked unshare --net --uts --mount --pid --fork --kill-child --mount-proc \
        bash "$0" "$@"
    exit
fi

mount -t overlay -o "lowerdir=$FRACPIPE_TEST_GRID_ENGINE/usr:/usr" overlay /usr
mount -t tmpfs -o mode=755 tmpfs /run
mount -t tmpfs -o mode=755 tmpfs /var/spool

# Grid Engine refuses a host whose name resolves to loopback.
printf '127.0.0.1 localhost\n10.78.0.1 head\n' >/run/hosts
mount --bind /run/hosts /etc/hosts
hostname head
ip link set lo up
ip link add bond0 type bridge
ip address add 10.78.0.1/24 dev bond0
ip link set bond0 up

export SGE_ROOT=/run/sge SGE_CELL=default SGE_QMASTER_PORT=6444 SGE_EXECD_PORT=6445
shared=/usr/share/gridengine common=$SGE_ROOT/$SGE_CELL/common
mkdir -p "$common" /run/gridengine /var/spool/gridengine/{spooldb,qmaster,execd}
ln -s "$shared/util" "$SGE_ROOT/util"
sed 's/^admin_user.*/admin_user none/' "$shared/default-bootstrap" >"$common/bootstrap"
echo head >"$common/act_qmaster"
# A job inherits no variables, and its workers must find the same fracpipe as the command.
echo "${PYTHONPATH:+-v PYTHONPATH}" >"$common/sge_request"
sed -E 's/^(min_[ug]id).*/\1 0/; s|^mailer.*|mailer /bin/true|' "$shared/default-configuration" >/run/configuration
mount --bind /run/configuration "$shared/default-configuration"
"$shared/scripts/init_cluster" "$SGE_ROOT" "$SGE_CELL" /var/spool/gridengine/spooldb root >/dev/null
sge_qmaster
# The command may return before its daemon listens.
for _ in {1..120}; do
    qconf -sh &>/dev/null && break
    sleep 0.5
done

# qconf hands each new object to $EDITOR, and takes it only if the file's time has changed.
configure() {
    printf '#!/bin/sh\nsed -i -E "%s" "$1" && touch -d "+1 minute" "$1"\n' "$1" >/run/editor
    chmod +x /run/editor
    EDITOR=/run/editor qconf "${@:2}"
}
qconf -as head
configure 's/^slots .*/slots 32/' -ap smp
configure 's/^(hostlist) .*/\1 head/; s/^(slots) .*/\1 32/; s/^(pe_list) .*/\1 smp/; s/^(load_thresholds) .*/\1 NONE/' \
    -aq all.q
configure 's/^schedule_interval .*/schedule_interval 0:0:1/' -msconf
sge_execd

for _ in {1..120}; do
    if [[ -z $(qselect -qs u 2>/dev/null) ]]; then
        # Not `exec`: this shell is the first process of the host, and reaps the jobs' orphans.
        "$@"
        exit
    fi
    sleep 0.5
done
echo "Grid Engine did not start:" >&2
tail /var/spool/gridengine/{qmaster,execd/head}/messages >&2
exit 1
