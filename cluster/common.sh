# Shared by the start-up scripts: takes the folder of certificates off the arguments.
# PYTHON names the interpreter; by default it is python3 on the PATH.

fail() {
    echo "${0##*/}: $1" >&2
    exit 2
}

[ $# -ge 1 ] || fail "usage: ${0##*/} FOLDER [OPTIONS], with a folder from make-certificates.sh"
folder=$1
shift
for file in address ca.pem cert.pem key.pem; do
    [ -r "$folder/$file" ] || fail "cannot read $folder/$file, which make-certificates.sh writes"
done
address=$(cat -- "$folder/address")
python=${PYTHON:-python3}
"$python" -c 'import distributed' 2>/dev/null ||
    fail "$python lacks Dask; activate the environment that has levy-sweep, or set PYTHON"

# Of an option given twice Dask takes the last, so the user's own override the scripts'.
run_dask() {
    command=$1
    shift
    export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
    exec "$python" -m dask "$command" --protocol tls --tls-ca-file "$folder/ca.pem" \
        --tls-cert "$folder/cert.pem" --tls-key "$folder/key.pem" "$@"
}
