#!/bin/bash
# The machines of docs/operating.md, for test_install.py. Run it as the first process of new PID,
# mount and network namespaces: it is their switch, and everything ends with it.
#
# Each host has a network and a host name of its own, and an overlay over each directory that an
# installation writes to. Host c has only IPv6. Two commands stand in for what is not there: ssh
# enters a host's namespaces, and systemctl controls the node that varve-setup-node starts when
# systemd is not running.
set -euo pipefail

base=$1
mount -t tmpfs tmpfs "$base"
mkdir "$base/bin"
cat >"$base/bin/ssh" <<END
#!/bin/sh
exec nsenter -n -m -u -t "\$(cat "$base/\$1/pid")" bash -c "cd /srv/home && \$2"
END
cat >"$base/bin/systemctl" <<'END'
#!/bin/bash
case "$*" in
"stop varve") pid=$(</run/varve.pid) && kill "$pid" && tail -s 0.05 --pid "$pid" -f /dev/null ;;
"start varve") varve-setup-node ;;
"restart varve") "$0" stop varve && "$0" start varve ;;
*) exit 1 ;;
esac
END
chmod +x "$base"/bin/*

ip link add switch type bridge
ip link set switch up
number=0
for host in desk a b c; do
    number=$((number + 1))
    mkdir "$base/$host"
    unshare -n -m -u sleep infinity &
    echo $! >"$base/$host/pid"
    until [ "$(</proc/$!/comm)" = sleep ]; do sleep 0.01; done
    ip link add "to-$host" type veth peer name eth0 netns $!
    ip link set "to-$host" master switch up
    nsenter -n -m -u -t $! bash -e <<END
hostname $host
ip link set lo up
ip link set eth0 up
ip address add fd00::$number/64 dev eth0 nodad
[ $host = c ] || ip address add 10.0.0.$number/24 dev eth0
for directory in etc usr var; do
    mkdir "$base/$host/"{upper,work}-\$directory
    mount -t overlay overlay /\$directory \
        -o "lowerdir=/\$directory,upperdir=$base/$host/upper-\$directory,workdir=$base/$host/work-\$directory"
done
for directory in /run /srv /var/lib/apt/lists /var/cache/apt; do
    mount -t tmpfs tmpfs \$directory
done
mkdir /srv/home
rm -f /var/lib/man-db/auto-update
printf '%s\n' '127.0.0.1 localhost' '10.0.0.2 a' 'fd00::2 a' '10.0.0.3 b' 'fd00::3 b' 'fd00::4 c' >/etc/hosts
END
done
echo ready
wait
