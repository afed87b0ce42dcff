#!/bin/sh
# Runs Schemathesis against a throwaway installation on loopback, and fails on any 5xx.
# Usage: fuzz.sh PYTHON SCHEMATHESIS [its options], from the project's folder.
set -eu
python=$1 schemathesis=$2 project=$PWD
shift 2
METERBOOK_HOME=$(mktemp -d)
export METERBOOK_HOME METERBOOK_ISOLATED=1 METERBOOK_API_RATE_LIMIT=0 DATABASE_URL=
cd "$METERBOOK_HOME"
port=$("$python" -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
"$python" "$project/manage.py" serve --port "$port" >serve.log 2>&1 &
server=$!
trap 'kill $server; wait $server || true; grep -A40 Traceback serve.log || true; rm -rf "$METERBOOK_HOME"' EXIT
until grep -q "127.0.0.1:$port" serve.log; do
    kill -0 $server || { cat serve.log; exit 1; }
    sleep 1
done
for kind in plans accounts charges; do
    "$python" "$project/manage.py" "import_$kind" "$project/examples/adserver/$kind.csv" >/dev/null
done
key=$("$python" "$project/manage.py" create_api_key fuzz)
fuzz() {
    "$schemathesis" run "http://127.0.0.1:$port/api/v1/schema" --header "Authorization: Bearer $key" \
        --checks not_a_server_error,response_schema_conformance --max-examples 10 --seed 1 "$@"
}
fuzz "$@"
# Most made-up ids end at a 404, so an account's routes are run again on one that exists.
printf '[parameters]\n"path.account_id" = "1001"\n' >schemathesis.toml
fuzz --include-path-regex account_id --phases examples,coverage,fuzzing "$@"
