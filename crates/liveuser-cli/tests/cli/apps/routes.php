<?php
// Answers with each path that a PHP app might route by, one a line.
$target = $_SERVER['REQUEST_URI'];
$paths = [
    parse_url($target, PHP_URL_PATH),
    rawurldecode(explode('?', $target)[0]),
    urldecode((string) parse_url($target, PHP_URL_PATH)),
    parse_url(urldecode($target), PHP_URL_PATH),
    $_SERVER['SCRIPT_NAME'],
];
foreach (array_filter($paths) as $path) {
    echo "routed $path\n";
}
