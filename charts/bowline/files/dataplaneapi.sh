#!/bin/sh
# Runs the Data Plane API, and starts it again when it ends or its Secret changes: a container that exits would make
# a serving Pod unready. The arguments are the port, and the folders of maps, certificates and general files.
set -u
port=$1 maps=$2 certificates=$3 general=$4
secret=/var/run/bowline
api=

quoted() { printf "'%s'" "$(sed "s/'/''/g" "$secret/$1")"; }
fingerprint() { cat "$secret"/* | cksum; }
pause() { sleep 1 & wait $!; }
stop() { [ -z "$api" ] || { kill "$api" 2>/dev/null; wait "$api"; }; }

# The API rewrites this file, so it cannot be mounted from a ConfigMap. maps_dir is relative because HAProxy finds a
# map by the very text that the configuration names it with. Reloads go through the master, never through the commands.
write_settings() {
  cat >/tmp/dataplaneapi.yaml <<EOF
config_version: 2
dataplaneapi:
  scheme: [https]
  user:
    - name: $(quoted dataplane_username)
      password: $(quoted dataplane_password)
      insecure: true
  transaction:
    transaction_dir: /tmp/transactions
  resources:
    maps_dir: $maps
    ssl_certs_dir: /etc/haproxy/$certificates
    general_storage_dir: /etc/haproxy/$general
    dataplane_storage_dir: /tmp/dataplane
    spoe_dir: /tmp/spoe
    spoe_transaction_dir: /tmp/spoe-transactions
haproxy:
  config_file: /etc/haproxy/haproxy.cfg
  haproxy_bin: $(command -v haproxy)
  master_worker_mode: true
  master_runtime: /etc/haproxy/master.sock
  reload: {reload_strategy: custom, reload_delay: 1, reload_cmd: /bin/false, restart_cmd: /bin/false}
EOF
}

# Images of HAProxy stop with SIGUSR1.
trap 'stop; exit 0' TERM USR1
mkdir -p "$maps" "$certificates" "$general"

# The API decides once, as it starts, whether it can reload through the master.
until [ -S master.sock ]; do pause; done

while :; do
  started_with=$(fingerprint)
  write_settings
  dataplaneapi -f /tmp/dataplaneapi.yaml --scheme https --tls-host 0.0.0.0 --tls-port "$port" \
    --tls-certificate "$secret/tls.crt" --tls-key "$secret/tls.key" &
  api=$!
  while kill -0 "$api" 2>/dev/null && [ "$(fingerprint)" = "$started_with" ]; do pause; done
  stop
  api=
  echo "starting the Data Plane API again" >&2
  pause
done
