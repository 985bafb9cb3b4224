#!/bin/sh
# Make the certificates with which a scheduler, its workers and a client know each other.
#
#   make-certificates.sh FOLDER HOST[:PORT] [DAYS]
#
# HOST is the scheduler's machine, as the others reach it. This writes FOLDER/scheduler,
# FOLDER/worker and FOLDER/client; copy each to the machines that play that part. Whoever holds
# one can run code on the cluster. The authority's own key is destroyed, so nobody can add another.
set -eu

fail() {
    echo "make-certificates.sh: $1" >&2
    exit 2
}

[ $# -eq 2 ] || [ $# -eq 3 ] || fail "usage: make-certificates.sh FOLDER HOST[:PORT] [DAYS]"
folder=$1
days=${3:-365}
case $2 in
    *:*) address=$2 ;;
    *) address=$2:8786 ;;
esac
printf '%s\n' "$address" | grep -Eqx '[A-Za-z0-9][A-Za-z0-9.-]*:[0-9]{1,5}' ||
    fail "'$2' is not a host name or IPv4 address, with or without :PORT"
case $days in
    '' | 0* | *[!0-9]*) fail "DAYS must be a whole number above 0, not '$days'" ;;
esac
[ ! -e "$folder" ] || fail "$folder exists and was left alone; name a new folder"
command -v openssl >/dev/null || fail "openssl is not on the PATH"

umask 077
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 130' INT TERM

# A configuration of our own, so that the system's cannot add or drop extensions.
cat >"$work/openssl.cnf" <<'END'
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:TRUE, pathlen:0
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[member]
basicConstraints = critical, CA:FALSE
keyUsage = critical, digitalSignature
extendedKeyUsage = serverAuth, clientAuth
authorityKeyIdentifier = keyid
END

quietly() {
    "$@" 2>"$work/log" || { cat "$work/log" >&2 && exit 1; }
}

new_key() {
    quietly openssl ecparam -name prime256v1 -genkey -noout -out "$1"
}

new_key "$work/ca.key"
quietly openssl req -config "$work/openssl.cnf" -x509 -extensions authority -sha256 \
    -key "$work/ca.key" -subj "/CN=levy-sweep authority" -days "$days" -out "$work/ca.pem"

for role in scheduler worker client; do
    out=$work/out/$role
    mkdir -p "$out"
    cp "$work/ca.pem" "$out"
    new_key "$out/key.pem"
    quietly openssl req -config "$work/openssl.cnf" -new -key "$out/key.pem" \
        -subj "/CN=levy-sweep $role" -out "$work/request"
    quietly openssl x509 -req -in "$work/request" -CA "$work/ca.pem" -CAkey "$work/ca.key" \
        -set_serial "0x$(openssl rand -hex 16)" -extfile "$work/openssl.cnf" -extensions member \
        -sha256 -days "$days" -out "$out/cert.pem"
done

echo "$address" >"$work/out/scheduler/address"
echo "$address" >"$work/out/worker/address"
cat >"$work/out/client/cluster.toml" <<END
# A profile for "sweep run --cluster". Paths are relative to this file.
address = "tls://$address"

[tls]
ca = "ca.pem"
cert = "cert.pem"
key = "key.pem"
END

mkdir -p -- "$(dirname -- "$folder")"
mv -- "$work/out" "$folder"
cat <<END
Wrote certificates for tls://$address, valid for $days days. Copy each folder to its machines:
  scheduler:    start-scheduler.sh $folder/scheduler
  each worker:  start-worker.sh $folder/worker
  you:          sweep run STUDY --cluster $folder/client/cluster.toml
END
