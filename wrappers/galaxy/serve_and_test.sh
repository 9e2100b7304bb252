#!/bin/bash
# Runs a Galaxy tool's tests on a real Galaxy server, inside a network namespace that has only loopback.
# It needs root, iproute2 and curl. BIN_DIR holds the command that the tool calls.
# Usage: serve_and_test.sh TOOL.xml BIN_DIR GALAXY_VENV PLANEMO_VENV
#
#   make example
#   .venv/bin/uv venv .venv-galaxy
#   .venv/bin/uv pip install --python .venv-galaxy --overrides <(echo certifi) galaxy==26.1.2
#   .venv/bin/uv venv .venv-planemo
#   .venv/bin/uv pip install --python .venv-planemo planemo
#   bash wrappers/galaxy/serve_and_test.sh wrappers/galaxy/omicsfdr.xml .venv/bin .venv-galaxy .venv-planemo
set -u
[[ -n ${IN_NAMESPACE:-} ]] || IN_NAMESPACE=1 exec unshare -n bash "$0" "$@"
tool=$(realpath "$1") bin=$(realpath "$2") galaxy=$(realpath "$3") planemo=$(realpath "$4")
work=$(mktemp -d) url=http://127.0.0.1:8089
cd "$work" && ip link set lo up || exit 1
export HOME=$work
unset http_proxy https_proxy HTTP_PROXY HTTPS_PROXY
echo "<toolbox><tool file=\"$tool\"/></toolbox>" > tool_conf.xml
echo "<tables/>" > tables.xml # Galaxy's stock list downloads a genome index at start-up.
cat > galaxy.yml <<YAML
galaxy:
  data_dir: $work/data
  managed_config_dir: $work/config
  tool_config_file: $work/tool_conf.xml
  tool_data_table_config_path: $work/tables.xml
  bootstrap_admin_api_key: local-test-key
  admin_users: planemo@galaxyproject.org,test@bx.psu.edu
  conda_auto_init: false
  conda_auto_install: false
  involucro_auto_init: false
  enable_mulled_containers: false
  dependency_resolvers: []
  job_config:
    runners: {local: {load: "galaxy.jobs.runners.local:LocalJobRunner", workers: 1}}
    execution:
      default: local
      environments:
        local: {runner: local, env: [{name: PATH, value: "$bin:$galaxy/bin:/usr/bin:/bin"}]}
YAML
VIRTUAL_ENV=$galaxy PATH=$galaxy/bin:$PATH galaxy-web -c galaxy.yml -b "${url#http://}" > galaxy.log 2>&1 &
server=$!
trap 'kill $server 2>/dev/null; wait $server' EXIT
for _ in $(seq 240); do
  curl -sf "$url/api/version" > /dev/null && break
  kill -0 $server || { tail -25 galaxy.log; exit 1; }
  sleep 1
done
echo "Logs and reports: $work"
timeout 3600 "$planemo/bin/planemo" test --engine external_galaxy --galaxy_url "$url" \
  --galaxy_admin_key local-test-key --no_shed_install "$tool"
