#!/bin/sh
# A client program that needs no server: it keeps each register in a file of the given folder.
cd "$1" || exit
while read -r line; do
    key=${line#*'"key":'}
    key=${key%%[,\}]*}
    case $line in
    *'"f":"read"'*)
        value=null
        [ -e "$key" ] && read -r value <"$key"
        echo "{\"type\":\"ok\",\"value\":$value}"
        ;;
    *)
        value=${line#*'"value":'}
        echo "${value%%[,\}]*}" >"draft-$$" && mv "draft-$$" "$key" && echo '{"type":"ok"}'
        ;;
    esac
done
