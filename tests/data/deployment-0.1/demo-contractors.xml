<?xml version="1.0" encoding="UTF-8"?>
<liveuserAuthXML>
  <user>
    <userId>25</userId>
    <handle>contractor</handle>
    <password>$argon2id$v=19$m=19456,t=2,p=1$v+Fn4jq1wWC40s2CbHOztQ$40+zrAKtxCX+lSPAQfOCdnDtv5xBe7jRxkYdMbdEsfI</password>
    <isActive>Y</isActive>
    <lastLogin>1797734351</lastLogin>
  </user>
</liveuserAuthXML>
