# Runs the manual's commands, from commands.sh, on a terminal, and visits the app that they protect. It is
# started in namespaces of its own, where their ports are free.
set -eu
ip link set lo up
mkdir app
echo 'the app' >app/index.html
python3 -m http.server --bind 127.0.0.1 --directory app 3000 >app.log 2>&1 &

type_password() {
    until grep -qs assword terminal.log; do sleep 0.1; done
    printf 'sample password\nsample password\n'
    sleep 600
}
type_password | script --quiet --flush --command 'bash -e commands.sh' terminal.log >/dev/null &

visit() { curl --silent --noproxy '*' --location --cookie jar --cookie-jar jar "$@"; }
visit_once_up() { visit --fail --retry 60 --retry-delay 1 --retry-all-errors "$@"; }
visit_once_up http://127.0.0.1:3000/ >/dev/null
visit_once_up http://localhost:8000/ | grep -o '<title>.*</title>'
visit --data handle=admin --data-urlencode 'password=sample password' --data next=/ http://localhost:8000/liveuser/login
